(* Fractions modulo 2^31 - 1. One whose residue is not zero is not zero. No proof needs the modulus to be prime. *)
From Coq Require Import Bool List QArith Reals Lra Lia Zdiv.
From GbnSym Require Import Network Numbers.

Definition modulus : Z := 2147483647.
Definition fold (x : Z) : Z := (Z.land x modulus + Z.shiftr x 31)%Z.
Definition product (a b : Z) : Z := fold (fold (a * b)).

Fixpoint power (a : Z) (n : positive) : Z :=
  match n with xH => a | xO k => let h := power a k in product h h | xI k => let h :=
    power a k in product a (product h h) end.

Definition inverse (a : Z) : option Z :=
  let b := if (a =? 1)%Z then a else power a 2147483645 in if ((a * b) mod modulus =? 1)%Z then Some b else None.

Definition residues : numbers := {|
  carrier := Z; plus a b := fold (a + b); times := product;
  constant q := option_map (product (Qnum q mod modulus)) (inverse (Zpos (Qden q) mod modulus));
  applied f a := match f with Inv => inverse a | _ => None end |}.

(* x is a fraction whose denominator is 1 modulo the modulus, and whose numerator is r. *)
Definition has_residue (x : R) (r : Z) : Prop := exists j k, x * IZR (1 + modulus * j) = IZR (r + modulus * k).

Lemma congruent x r s : has_residue x r -> (exists k, r = s + modulus * k)%Z -> has_residue x s.
Proof. intros (j & k & H) [l ->]. exists j, (k + l)%Z. rewrite H. f_equal. ring. Qed.

Lemma fold_residue x r : has_residue x r -> has_residue x (fold r).
Proof.
  intros H. apply (congruent _ _ _ H). exists (r / 2 ^ 31)%Z. unfold fold. change modulus with (Z.ones 31) at 1.
  rewrite Z.land_ones, Z.shiftr_div_pow2 by lia. pose proof (Z.div_mod r (2 ^ 31)). unfold modulus. lia.
Qed.

Lemma product_residue x y a b : has_residue x a -> has_residue y b -> has_residue (x * y) (product a b).
Proof.
  intros (j & k & A) (l & m & B). do 2 apply fold_residue.
  exists (j + l + modulus * j * l)%Z, (k * b + a * m + modulus * k * m)%Z.
  transitivity (x * IZR (1 + modulus * j) * (y * IZR (1 + modulus * l))); [| rewrite A, B].
  all: repeat rewrite ?plus_IZR, ?mult_IZR; ring.
Qed.

Lemma inverse_residue x a b : has_residue x a -> inverse a = Some b -> x <> 0 /\ has_residue (/ x) b.
Proof.
  intros (j & k & A). unfold inverse. set (c := if (a =? 1)%Z then _ else _). clearbody c.
  destruct (Z.eqb_spec ((a * c) mod modulus) 1) as [E |]; intros [= <-].
  pose proof (Z.div_mod (a * c) modulus) as D. rewrite E in D. set (l := (a * c / modulus + k * c)%Z).
  assert (P : ((a + modulus * k) * c = 1 + modulus * l)%Z) by (unfold l, modulus in *; lia).
  assert (N : x <> 0).
  { intros ->. rewrite Rmult_0_l in A. apply eq_IZR in A. rewrite <- A in P. unfold modulus in P. lia. }
  split; [exact N |]. exists l, (j * c)%Z. rewrite <- P, mult_IZR, <- A. repeat rewrite ?plus_IZR, ?mult_IZR. now field.
Qed.

Lemma whole_residue z : has_residue (IZR z) (z mod modulus).
Proof.
  exists 0%Z, (z / modulus)%Z. rewrite <- mult_IZR. f_equal. pose proof (Z.div_mod z modulus). unfold modulus in *. lia.
Qed.

Lemma residues_approximate : approximates residues has_residue.
Proof.
  split; cbn [carrier plus times constant applied residues].
  - intros x y a b (j & k & A) (l & m & B). apply fold_residue.
    exists (j + l + modulus * j * l)%Z, (k + m + (a + modulus * k) * l + (b + modulus * m) * j)%Z.
    transitivity (x * IZR (1 + modulus * j) * IZR (1 + modulus * l) + y * IZR (1 + modulus * l) * IZR
      (1 + modulus * j)); [| rewrite A, B].
    all: repeat rewrite ?plus_IZR, ?mult_IZR; ring.
  - exact product_residue.
  - intros q a. destruct (inverse _) eqn:E; [| discriminate]. intros H.
    apply (f_equal (fun o => match o with Some r => r | None => a end)) in H.
    cbv beta iota delta [option_map] in H. rewrite <- H.
    apply product_residue; [apply whole_residue | exact (proj2 (inverse_residue _ _ _ (whole_residue _) E))].
  - intros [] x a b; try discriminate. apply inverse_residue.
Qed.

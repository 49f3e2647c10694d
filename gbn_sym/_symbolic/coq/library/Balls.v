(* Exact fractions, and enclosures for what is irrational or has grown too long. *)
From Coq Require Import Bool List QArith Qreals Qround Reals Lra Lia.
From GbnSym Require Import Inverses Network Sums Numbers.

(* A centre and a radius, in units of 2^-128. *)
Inductive ball := Exact (q : Q) | Ball (centre radius : Z).
Definition unit_bits : Z := 128.
Definition units : positive := 2 ^ 128.

Definition inside (x : R) (b : ball) : Prop :=
  match b with Exact q => x = Q2R q | Ball c r => IZR c - IZR r <= x * IZR (Zpos units) <= IZR c + IZR r end.

Definition lower (b : ball) : Q := match b with Exact q => q | Ball c r => (c - r) # units end.
Definition upper (b : ball) : Q := match b with Exact q => q | Ball c r => (c + r) # units end.

Definition spanning (low high : Q) : Z * Z :=
  let c := Qfloor (low * (Zpos units # 1)) in (c, Qceiling (high * (Zpos units # 1)) - c)%Z.
Definition of_parts (parts : Z * Z) : ball := Ball (fst parts) (snd parts).
Definition parts (b : ball) : Z * Z := match b with Exact q => spanning q q | Ball c r => (c, r) end.
Definition enclosing (low high : Q) : ball := of_parts (spanning low high).

Definition is_exact_zero (b : ball) : bool := match b with Exact q => Qeq_bool q 0 | _ => false end.
Definition is_positive (b : ball) : bool := negb (Qle_bool (lower b) 0).

Lemma units_positive : 1 < IZR (Zpos units).
Proof. now apply IZR_lt. Qed.
Lemma units_power : Zpos units = (2 ^ unit_bits)%Z.
Proof. reflexivity. Qed.
Local Opaque units unit_bits.

Lemma inside_bounds x b : inside x b -> Q2R (lower b) <= x <= Q2R (upper b).
Proof.
  destruct b as [q | c r]; simpl; [lra |]. unfold Q2R. simpl. rewrite minus_IZR, plus_IZR. pose proof units_positive.
  intros. split; apply (Rmult_le_reg_r (IZR (Zpos units))); rewrite ?Rmult_assoc, ?Rinv_l; lra.
Qed.

Lemma enclosing_sound x low high : Q2R low <= x <= Q2R high -> inside x (enclosing low high).
Proof.
  intros H. pose proof units_positive. cbn [inside enclosing of_parts spanning fst snd]. rewrite minus_IZR.
  pose proof (Qle_Rle _ _ (Qfloor_le (low * (Zpos units # 1)))) as L.
  pose proof (Qle_Rle _ _ (Qle_ceiling (high * (Zpos units # 1)))) as U.
  unfold inject_Z in L, U. rewrite Q2R_mult, !Q2R_Z in L, U. nra.
Qed.

Lemma parts_sound x b : inside x b -> inside x (of_parts (parts b)).
Proof. destruct b; [intros ->; apply enclosing_sound; lra | auto]. Qed.

Lemma is_positive_sound x b : inside x b -> is_positive b = true -> 0 < x.
Proof.
  intros H%inside_bounds. unfold is_positive. pose proof (Qle_bool_R (lower b) 0) as P. rewrite Q2R_0 in P.
  destruct (Qle_bool _ _); [discriminate | lra].
Qed.

Lemma is_exact_zero_sound x b : inside x b -> is_exact_zero b = true -> x = 0.
Proof. destruct b; [| discriminate]. intros -> H. rewrite <- Q2R_0. now apply Qeq_bool_R. Qed.

Section Operations.
  (* Whether fractions stay exact, however long they grow. *)
  Variable stays_exact : bool.

  Definition fraction (q : Q) : ball := if stays_exact || (Qden q <? units)%positive then Exact (Qred q)
    else enclosing q q.

  Definition sum_of_parts (a b : Z * Z) : ball := Ball (fst a + fst b) (snd a + snd b).
  Definition ball_plus (a b : ball) : ball :=
    match a, b with Exact p, Exact q => fraction (p + q) | _, _ => sum_of_parts (parts a) (parts b) end.

  Definition product_of_parts (a b : Z * Z) : ball :=
    Ball (Z.shiftr (fst a * fst b) unit_bits)
      (Z.shiftr (snd b * Z.abs (fst a) + snd a * (Z.abs (fst b) + snd b)) unit_bits + 2).
  Definition ball_times (a b : ball) : ball :=
    if is_exact_zero a || is_exact_zero b then Exact 0 else
    match a, b with Exact p, Exact q => fraction (p * q) | _, _ => product_of_parts (parts a) (parts b) end.

  Lemma fraction_sound q : inside (Q2R q) (fraction q).
  Proof. unfold fraction. destruct (_ || _); [symmetry; apply Q2R_red | apply enclosing_sound; lra]. Qed.

  Lemma plus_sound x y a b : inside x a -> inside y b -> inside (x + y) (ball_plus a b).
  Proof.
    intros A B. assert (G : inside (x + y) (sum_of_parts (parts a) (parts b))).
    { apply parts_sound in A, B. simpl in *. rewrite !plus_IZR. lra. }
    destruct a, b; try exact G. rewrite A, B, <- Q2R_plus. apply fraction_sound.
  Qed.

  Lemma shifted z :
    IZR (Z.shiftr z unit_bits) * IZR (Zpos units) <= IZR z <= (IZR (Z.shiftr z unit_bits) + 1) * IZR (Zpos units).
  Proof.
    rewrite Z.shiftr_div_pow2, <- units_power, <- plus_IZR, <- !mult_IZR by discriminate.
    pose proof (Z.div_mod z (Zpos units)). pose proof (Z.mod_pos_bound z (Zpos units)). split; apply IZR_le; lia.
  Qed.

  Lemma error_product a b A B : - A <= a <= A -> - B <= b <= B -> - (A * B) <= a * b <= A * B.
  Proof. intros. nra. Qed.

  Lemma product_of_parts_sound x y a b : inside x (of_parts a) -> inside y (of_parts b) ->
    inside (x * y) (product_of_parts a b).
  Proof.
    destruct a as [c r], b as [d s]. cbn [inside of_parts product_of_parts fst snd]. intros A B.
    pose proof units_positive.
    pose proof (shifted (c * d)) as C. pose proof (shifted (s * Z.abs c + r * (Z.abs d + s))) as E.
    rewrite plus_IZR. repeat rewrite ?plus_IZR, ?mult_IZR, ?abs_IZR in E. rewrite mult_IZR in C.
    set (u := IZR (Zpos units)) in *.
    assert (M : forall z, - Rabs z <= z <= Rabs z) by (intros z; unfold Rabs; destruct (Rcase_abs z); lra).
    pose proof (error_product (y * u - IZR d) (IZR c) (IZR s) _ ltac:(lra) (M _)).
    pose proof (M (IZR d)).
    pose proof (error_product (x * u - IZR c) (y * u) (IZR r) (Rabs (IZR d) + IZR s) ltac:(lra) ltac:(lra)).
    split; apply (Rmult_le_reg_r u); lra.
  Qed.

  Lemma times_sound x y a b : inside x a -> inside y b -> inside (x * y) (ball_times a b).
  Proof.
    intros A B. unfold ball_times. destruct (_ || _) eqn:Z.
    { apply orb_prop in Z as [Z | Z]; [rewrite (is_exact_zero_sound _ _ A Z) | rewrite (is_exact_zero_sound _ _ B Z)].
      all: simpl; rewrite Q2R_0; ring. }
    pose proof (product_of_parts_sound _ _ _ _ (parts_sound _ _ A) (parts_sound _ _ B)) as G.
    destruct a, b; try exact G. rewrite A, B, <- Q2R_mult. apply fraction_sound.
  Qed.

  Definition ball_inverse (a : ball) : option ball :=
    match a with
    | Exact q => if Qeq_bool q 0 then None else Some (Exact (/ q))
    | _ => if Qle_bool (lower a * upper a) 0 then None else Some (enclosing (/ upper a) (/ lower a))
    end.

  Lemma Q2R_reciprocal q : Q2R q <> 0 -> Q2R (/ q) = / Q2R q.
  Proof. intros H. apply Q2R_inv. intros E. apply Qeq_eqR in E. now rewrite Q2R_0 in E. Qed.

  Lemma inverse_sound x a b : inside x a -> ball_inverse a = Some b -> x <> 0 /\ inside (/ x) b.
  Proof.
    intros A. pose proof (inside_bounds _ _ A) as B. pose proof (Qle_bool_R (lower a * upper a) 0) as P.
    rewrite Q2R_mult, Q2R_0 in P. unfold ball_inverse. destruct a as [q | c r].
    - destruct (Qeq_bool q 0) eqn:E; intros [= <-]. rewrite A. apply Q2R_inverse in E. simpl. intuition.
    - generalize dependent (lower (Ball c r)). generalize dependent (upper (Ball c r)). intros h l B P.
      destruct (Qle_bool _ _); intros [= <-]. assert (0 < x * Q2R l /\ 0 < x * Q2R h) as [].
      { destruct (Rlt_dec 0 (Q2R l)); [nra |]. assert (Q2R h < 0) by nra. nra. }
      split; [nra |]. apply enclosing_sound. rewrite !Q2R_reciprocal by nra.
      split; [apply (Rmult_le_reg_r (x * Q2R h)) | apply (Rmult_le_reg_r (x * Q2R l))]; auto; field_simplify; nra.
  Qed.

  Definition ball_sqrt (q : Q) : option ball :=
    let s := Z.sqrt (Qfloor (q * (Zpos (units * units) # 1))) in
    let (low, high) := (s # units, (s + 1) # units) in
    if negb (Qle_bool low 0) && Qle_bool (low * low) q && Qle_bool low high && Qle_bool q (high * high)
    then Some (enclosing low high) else None.

  Lemma sqrt_sound q b : ball_sqrt q = Some b -> 0 < Q2R q /\ inside (sqrt (Q2R q)) b.
  Proof.
    unfold ball_sqrt. cbv zeta. set (low := Z.sqrt _ # units). set (high := (_ + 1) # units). clearbody low high.
    pose proof (Qle_bool_R low 0) as A. pose proof (Qle_bool_R (low * low) q) as B.
    pose proof (Qle_bool_R low high) as C. pose proof (Qle_bool_R q (high * high)) as D. rewrite ?Q2R_0, ?Q2R_mult in *.
    destruct (Qle_bool low 0), (Qle_bool (low * low) q), (Qle_bool low high), (Qle_bool q _); intros [= <-].
    split; [nra |]. apply enclosing_sound. rewrite <- (sqrt_square (Q2R low)), <- (sqrt_square (Q2R high)) by lra.
    split; now apply sqrt_le_1_alt.
  Qed.

  (* The argument is halved so many times, enclosed to first order, and doubled again. *)
  Definition around (centre error : Q) : ball := enclosing (centre - (error + error)) (centre + (error + error)).
  Definition is_small (q : Q) : bool := Qle_bool (q * q) (1 # 4).
  Definition half (q : Q) : Q := q * (1 # 2).

  Lemma around_sound x c e : Q2R c - 2 * Q2R e <= x <= Q2R c + 2 * Q2R e -> inside x (around c e).
  Proof. intros. apply enclosing_sound. rewrite Q2R_minus, !Q2R_plus. lra. Qed.

  Lemma is_small_sound q : is_small q = true -> - / 2 <= Q2R q <= / 2.
  Proof.
    unfold is_small. intros H. pose proof (Qle_bool_R (q * q) (1 # 4)) as P. rewrite H, Q2R_mult in P.
    change (Q2R (1 # 4)) with (1 * / 4) in P. nra.
  Qed.

  Lemma halves q : Q2R q = Q2R (half q) + Q2R (half q).
  Proof. unfold half. rewrite Q2R_mult. change (Q2R (1 # 2)) with (1 * / 2). field. Qed.

  Fixpoint ball_exp (n : nat) (q : Q) : option ball :=
    match n with
    | O => if is_small q then Some (around (1 + q) (q * q)) else None
    | S k => option_map (fun b => ball_times b b) (ball_exp k (half q))
    end.

  Lemma exp_sound n : forall q b, ball_exp n q = Some b -> inside (exp (Q2R q)) b.
  Proof.
    induction n; intros q b; simpl.
    - destruct (is_small q) eqn:S; intros [= <-]. apply is_small_sound in S. apply around_sound.
      rewrite Q2R_plus, Q2R_mult, Q2R_Z. set (x := Q2R q) in *. pose proof (exp_above x). pose proof (exp_above (- x)).
      pose proof (exp_plus x (- x)) as E. rewrite Rplus_opp_r, exp_0 in E. pose proof (exp_pos x).
      assert (exp x * (1 - x) <= 1) by nra. split; [nra |]. apply (Rmult_le_reg_r (1 - x)); [lra |].
      assert (0 <= x * x * (1 - 2 * x)) by (apply Rmult_le_pos; nra). lra.
    - destruct (ball_exp n (half q)) eqn:E; intros [= <-]. rewrite halves, exp_plus. apply times_sound; auto.
  Qed.

  Fixpoint ball_circle (n : nat) (q : Q) : option (ball * ball) :=
    match n with
    | O => if is_small q then Some (around 1 (q * q), around q (q * q)) else None
    | S k => option_map (fun '(c, s) => (ball_plus (ball_times c c) (ball_times (Exact (-1)) (ball_times s s)),
                                         ball_plus (ball_times s c) (ball_times c s))) (ball_circle k (half q))
    end.

  Lemma small_sine x : 0 <= x <= 1 -> x - x * x <= sin x <= x.
  Proof.
    intros H. destruct (pre_sin_bound x 0) as [L U]; try lra. unfold sin_approx, sin_term in L, U.
    cbn [sum_f_R0 Nat.mul Nat.add] in L, U.
    rewrite !INR_IZR_INZ in L, U. cbn in L, U. assert (0 <= x * x) by nra. assert (0 <= x * (x * x) <= x * x) by nra.
    assert (x * (x * x) * (x * x) <= x * (x * x)) by (assert (x * x <= 1) by nra; nra). lra.
  Qed.

  Lemma small_angle x : - / 2 <= x <= / 2 -> x - x * x <= sin x <= x + x * x /\ 1 - 2 * (x * x) <= cos x <= 1.
  Proof.
    assert (S : forall y, -1 <= y <= 1 -> y - y * y <= sin y <= y + y * y /\ sin y * sin y <= y * y).
    { intros y H. destruct (Rle_dec 0 y);
        [pose proof (small_sine y ltac:(lra)) as B | pose proof (small_sine (- y) ltac:(lra)) as B].
      all: rewrite ?sin_neg in B. - assert (0 <= sin y) by nra. nra. - assert (sin y <= 0) by nra. nra. }
    intros H. split; [apply S; lra |]. replace x with (2 * (x / 2)) at 3 4 by field. rewrite cos_2a_sin.
    destruct (S (x / 2)) as [_ ?]; nra.
  Qed.

  Lemma circle_sound n : forall q b, ball_circle n q = Some b -> inside (cos (Q2R q)) (fst b) /\
    inside (sin (Q2R q)) (snd b).
  Proof.
    induction n; intros q b; cbn [ball_circle].
    - destruct (is_small q) eqn:S; intros [= <-]. apply is_small_sound, small_angle in S.
      split; apply around_sound; rewrite Q2R_mult, ?Q2R_Z; nra.
    - destruct (ball_circle n (half q)) as [[c s] |] eqn:E; [| discriminate]. apply IHn in E as [C S]. cbn [option_map].
      intros H.
      apply (f_equal (fun o => match o with Some r => r | None => b end)) in H. subst b. cbn [fst snd] in *.
      rewrite halves, cos_plus, sin_plus. split; [apply plus_sound |]; auto using plus_sound, times_sound.
      replace (- _) with (Q2R (-1) * (sin (Q2R (half q)) * sin (Q2R (half q)))) by (rewrite Q2R_Z; ring).
      apply times_sound; [reflexivity | now apply times_sound].
  Qed.

  (* The logarithm is enclosed just well enough for its sign. *)
  Definition ball_call (f : function) (a : ball) : option ball :=
    match f, a with
    | Inv, _ => ball_inverse a
    | Sqrt, Exact q => ball_sqrt q
    | Exp, Exact q => ball_exp 64 q
    | Log, Exact q => if Qle_bool q 0 then None else Some (enclosing (1 - / q) (q - 1))
    | Cos, Exact q => option_map fst (ball_circle 64 q)
    | Sin, Exact q => option_map snd (ball_circle 64 q)
    | _, _ => None
    end.

  Definition balls : numbers :=
    {| carrier := ball; plus := ball_plus; times := ball_times; constant q := Some (Exact q); applied := ball_call |}.

  Lemma balls_approximate : approximates balls inside.
  Proof.
    split; [exact plus_sound | exact times_sound | now intros q a [= <-] |].
    intros f x a b A. cbn [applied balls]. unfold ball_call. generalize 64%nat. intros n.
    destruct f; [now apply inverse_sound | | | | | | discriminate]; (destruct a as [q |]; [rewrite A | discriminate]).
    - apply sqrt_sound.
    - split; [exact I | now apply (exp_sound n)].
    - pose proof (Qle_bool_R q 0) as P. rewrite Q2R_0 in P. destruct (Qle_bool q 0); intros [= <-]. split; [exact P |].
      apply enclosing_sound. rewrite !Q2R_minus, Q2R_reciprocal, Q2R_Z by lra. now apply log_bounds.
    - destruct (ball_circle n q) eqn:E; intros [= <-]. split; [exact I | now apply (circle_sound n)].
    - destruct (ball_circle n q) eqn:E; intros [= <-]. split; [exact I | now apply (circle_sound n)].
  Qed.
End Operations.

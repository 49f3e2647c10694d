(* Polynomials over the fractions, in Horner's form. No proof needs the form to be normal, though it is. *)
From Coq Require Import Bool List QArith Qreals Reals Lra.
From GbnSym Require Import Network Claims Sums.
Import ListNotations.

(* `Node low v high` is low + v * high. Here v is the greatest variable, and `low` does not hold it. *)
Inductive poly := Const (q : Q) | Node (low : poly) (v : positive) (high : poly).

Fixpoint value (rho : positive -> R) (p : poly) : R :=
  match p with Const q => Q2R q | Node low v high => value rho low + rho v * value rho high end.

Definition zero := Const 0.
Definition one := Const 1.
Definition variable (v : positive) := Node zero v one.
Definition is_null (p : poly) : bool := match p with Const (0 # _) => true | _ => false end.
Definition horner_node (low : poly) (v : positive) (high : poly) : poly :=
  if is_null high then low else Node low v high.
Definition lowest (q : Q) : Q := match Qden q with xH => q | _ => Qred q end.

Fixpoint padd (p : poly) : poly -> poly :=
  fix with_p q :=
    match p, q with
    | Const a, Const b => Const (lowest (a + b))
    | Const _, Node low w high => Node (with_p low) w high
    | Node low v high, Const _ => Node (padd low q) v high
    | Node low v high, Node low' w high' =>
      match (v ?= w)%positive with
      | Eq => horner_node (padd low low') v (padd high high')
      | Lt => Node (with_p low') w high'
      | Gt => Node (padd low q) v high
      end
    end.

Fixpoint scale (c : Q) (p : poly) : poly :=
  match p with Const (0 # _) => p | Const q => Const (lowest (c * q))
    | Node low v high => Node (scale c low) v (scale c high) end.

Fixpoint shift (v : positive) (p : poly) : poly :=
  match p with
  | Const _ => horner_node zero v p
  | Node low w high => if (w <=? v)%positive then Node zero v p else Node (shift v low) w (shift v high)
  end.

(* The work is least when p is the shorter. *)
Fixpoint pmul (p q : poly) : poly :=
  match p with
  | Const (0 # _) => zero
  | Const (1 # 1) => q
  | Const c => scale c q
  | Node low v high => if is_null low then shift v (pmul high q) else padd (pmul low q) (shift v (pmul high q))
  end.

Definition psub (p q : poly) : poly := padd p (scale (-1) q).
Definition same (p q : poly) : bool := is_null (psub p q).

Definition of_term (term : Q * list positive) : poly := fold_right shift (Const (fst term)) (snd term).
Definition of_terms (p : terms) : poly := fold_right (fun term rest => padd (of_term term) rest) zero p.

Fixpoint all_variables (test : positive -> bool) (p : poly) : bool :=
  match p with Const _ => true | Node low v high => test v && all_variables test low && all_variables test high end.

Fixpoint compose (images : positive -> poly) (p : poly) : poly :=
  match p with Const _ => p | Node low v high => padd (compose images low) (pmul (images v) (compose images high)) end.

(* The coefficients of the powers of v, from the lowest. *)
Fixpoint interleave (w : positive) (lows highs : list poly) : list poly :=
  match lows, highs with
  | _, [] => lows
  | [], _ => map (horner_node zero w) highs
  | low :: lows', high :: highs' => horner_node low w high :: interleave w lows' highs'
  end.

Fixpoint coefficients (v : positive) (p : poly) : list poly :=
  match p with
  | Const _ => [p]
  | Node low w high =>
    match (w ?= v)%positive with
    | Lt => [p] | Eq => low :: coefficients v high | Gt => interleave w (coefficients v low) (coefficients v high)
    end
  end.

Fixpoint horner (x : R) (cs : list R) : R := match cs with [] => 0 | c :: rest => c + x * horner x rest end.

Section Values.
  Variable rho : positive -> R.
  Notation "<< p >>" := (value rho p).

  Lemma is_null_sound p : is_null p = true -> <<p>> = 0.
  Proof. destruct p as [[[] d] |]; try discriminate. unfold value, Q2R. simpl. intros. ring. Qed.

  Lemma value_zero : <<zero>> = 0. Proof. exact Q2R_0. Qed.
  Lemma value_one : <<one>> = 1. Proof. exact (Q2R_Z 1). Qed.
  Lemma value_variable v : <<variable v>> = rho v. Proof. simpl. rewrite !Q2R_Z. ring. Qed.

  Lemma value_node low v high : <<horner_node low v high>> = <<low>> + rho v * <<high>>.
  Proof. unfold horner_node. destruct (is_null high) eqn:E; [rewrite (is_null_sound _ E); ring | reflexivity]. Qed.

  Lemma Q2R_lowest q : Q2R (lowest q) = Q2R q.
  Proof. unfold lowest. destruct (Qden q); auto using Q2R_red. Qed.

  Lemma value_add p : forall q, <<padd p q>> = <<p>> + <<q>>.
  Proof.
    induction p as [a | low IHl v high IHh]; induction q as [b | low' IH w high' _].
    - simpl. now rewrite Q2R_lowest, Q2R_plus.
    - simpl in *. rewrite IH. ring.
    - simpl. rewrite IHl. simpl. ring.
    - simpl in *. destruct (Pos.compare_spec v w) as [-> | |];
        [rewrite value_node, IHl, IHh | simpl; rewrite IH | simpl; rewrite IHl].
      all: simpl; ring.
  Qed.

  Lemma value_scale c p : <<scale c p>> = Q2R c * <<p>>.
  Proof.
    induction p as [[[] d] | low IHl v high IHh]; simpl; rewrite ?Q2R_lowest, ?Q2R_mult, ?IHl, ?IHh; try ring.
    unfold Q2R. simpl. ring.
  Qed.

  Lemma value_shift v p : <<shift v p>> = rho v * <<p>>.
  Proof.
    induction p as [q | low IHl w high IHh]; cbn [shift]; [rewrite value_node, value_zero; ring |].
    destruct (w <=? v)%positive; simpl; rewrite ?IHl, ?IHh, ?Q2R_0; ring.
  Qed.

  Lemma value_mul p q : <<pmul p q>> = <<p>> * <<q>>.
  Proof.
    induction p as [c | low IHl v high IHh].
    - destruct c as [[| [] |] d]; try apply value_scale; [unfold pmul, zero, value, Q2R; simpl; ring |].
      destruct d; try apply value_scale. simpl. rewrite Q2R_Z. ring.
    - simpl. destruct (is_null low) eqn:E; rewrite ?value_add, value_shift, ?IHl, IHh, ?(is_null_sound _ E); ring.
  Qed.

  Lemma value_sub p q : <<psub p q>> = <<p>> - <<q>>.
  Proof. unfold psub. rewrite value_add, value_scale, Q2R_Z. ring. Qed.

  Lemma same_sound p q : same p q = true -> <<p>> = <<q>>.
  Proof. intros H. apply is_null_sound in H. rewrite value_sub in H. lra. Qed.

  Lemma value_terms p : <<of_terms p>> = total rho p.
  Proof.
    induction p as [| [c vs] rest IH]; [exact value_zero |]. simpl. rewrite value_add, IH. f_equal.
    unfold of_term. simpl. induction vs as [| v vs IHv]; simpl; [reflexivity | now rewrite value_shift, IHv].
  Qed.

  Lemma value_compose images p : <<compose images p>> = value (fun v => <<images v>>) p.
  Proof. induction p as [| ? IHl ? ? IHh]; simpl; [reflexivity | now rewrite value_add, value_mul, IHl, IHh]. Qed.

  Lemma value_interleave x w lows : forall highs,
    horner x (map (value rho) (interleave w lows highs)) = horner x (map (value rho) lows) + rho w * horner x
      (map (value rho) highs).
  Proof.
    induction lows as [| low lows IH]; intros highs.
    - replace (interleave w [] highs) with (map (horner_node zero w) highs) by now destruct highs.
      induction highs as [| high highs IH]; simpl in *; rewrite ?value_node, ?IH, ?value_zero; ring.
    - destruct highs; simpl; rewrite ?value_node, ?IH; ring.
  Qed.

  Lemma value_coefficients v p : horner (rho v) (map (value rho) (coefficients v p)) = <<p>>.
  Proof.
    induction p as [q | low IHl w high IHh]; simpl; [ring |].
    destruct (Pos.compare_spec w v) as [-> | |]; simpl; rewrite ?value_interleave, ?IHl, ?IHh; ring.
  Qed.
End Values.

Lemma value_agree test rho rho' p :
  (forall v, test v = true -> rho v = rho' v) -> all_variables test p = true -> value rho p = value rho' p.
Proof.
  intros H. induction p as [| ? IHl v ? IHh]; simpl; intros; [reflexivity |]. split_tests. now rewrite IHl, IHh, (H v).
Qed.

Lemma value_ext rho rho' p : (forall v, rho v = rho' v) -> value rho p = value rho' p.
Proof. intros H. induction p as [| ? IHl v ? IHh]; simpl; [reflexivity | now rewrite IHl, IHh, H]. Qed.

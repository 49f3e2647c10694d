(* The logarithm and the angle. Coq's own ln and atan rest on one more axiom than the real numbers do. *)
From Coq Require Import Reals Lra.
Open Scope R_scope.

Lemma exp_series_above x : 0 <= x -> 1 + x <= exp x.
Proof.
  intros H. replace (1 + x) with (E1 x 1) by (unfold E1; simpl; field). apply growing_ineq; [| apply E1_cvg].
  intros n. unfold E1. rewrite tech5.
  assert (0 <= / INR (fact (S n)) * x ^ S n); [| lra].
  apply Rmult_le_pos; [left; apply Rinv_0_lt_compat, INR_fact_lt_0 | now apply pow_le].
Qed.

Lemma exp_series_below x : 0 <= x < 1 -> (1 - x) * exp x <= 1.
Proof.
  intros H. assert (B : forall n, (1 - x) * E1 x n <= 1 - x ^ S n).
  { induction n; unfold E1 in *; [simpl; lra | rewrite tech5].
    assert (/ INR (fact (S n)) <= 1).
    { rewrite <- Rinv_1. apply Rinv_le_contravar; [lra | apply (le_INR 1), lt_O_fact]. }
    assert (0 <= (1 - x) * x ^ S n) by (apply Rmult_le_pos; [| apply pow_le]; lra).
    change (x ^ S (S n)) with (x * x ^ S n). nra. }
  apply Rnot_lt_le. intros L. destruct (E1_cvg x ((1 - x) * exp x - 1)) as [n Hn]; [lra |].
  specialize (Hn n (le_n n)). apply Rabs_def2 in Hn. specialize (B n). pose proof (pow_le x (S n) (proj1 H)). nra.
Qed.

Lemma exp_above x : 1 + x <= exp x.
Proof.
  destruct (Rle_dec 0 x); [now apply exp_series_above |]. pose proof (exp_pos x). destruct (Rle_dec x (-1)); [lra |].
  pose proof (exp_series_below (- x)). pose proof (exp_plus x (- x)) as E. rewrite Rplus_opp_r, exp_0 in E. nra.
Qed.

Lemma exp_onto x : {y | 0 < x -> exp y = x}.
Proof.
  destruct (Rlt_dec 0 x) as [H | H]; [| now exists 0]. pose proof (Rinv_0_lt_compat x H). pose proof (Rinv_r x).
  destruct (IVT_cor (fun y => exp y - x) (- / x) x) as (y & _ & E); [| lra | | exists y; lra].
  - apply continuity_minus; [apply derivable_continuous, derivable_exp | apply continuity_const; now intros ? ?].
  - pose proof (exp_above x). pose proof (exp_above (/ x)). pose proof (exp_pos (- / x)).
    pose proof (exp_plus (/ x) (- / x)) as E. rewrite Rplus_opp_r, exp_0 in E. assert (exp (- / x) <= x) by nra. nra.
Qed.

Lemma circle_onto t : {a | (1 + t * t) * cos a = 1 - t * t /\ (1 + t * t) * sin a = 2 * t}.
Proof.
  destruct (IVT_cor (fun a => (1 + t * t) * cos a - (1 - t * t)) 0 PI) as (a & B & E).
  - apply continuity_minus; [apply continuity_scal, continuity_cos | apply continuity_const; now intros ? ?].
  - left. apply PI_RGT_0.
  - rewrite cos_0, cos_PI. nra.
  - pose proof (sin_ge_0 a (proj1 B) (proj2 B)). pose proof (sin2_cos2 a) as C. unfold Rsqr in C.
    assert (P : 0 <= (1 + t * t) * sin a) by nra.
    assert (Q : ((1 + t * t) * sin a) ^ 2 = (1 + t * t) ^ 2 - ((1 + t * t) * cos a) ^ 2).
    { rewrite <- (Rmult_1_r ((1 + t * t) ^ 2)). rewrite <- C at 3. ring. }
    replace ((1 + t * t) * cos a) with (1 - t * t) in Q by lra.
    destruct (Rle_dec 0 t); [exists a | exists (- a); rewrite cos_neg, sin_neg, <- Ropp_mult_distr_r].
    all: split; [lra |]; generalize dependent ((1 + t * t) * sin a); intros; clear E C; nra.
Qed.

Definition log (x : R) : R := proj1_sig (exp_onto x).
Definition angle (t : R) : R := proj1_sig (circle_onto t).

(* All that is used of them: exp undoes log, and t is the tangent of half of `angle t`. *)
Lemma exp_log x : 0 < x -> exp (log x) = x.
Proof. exact (proj2_sig (exp_onto x)). Qed.

Lemma angle_circle t : cos (angle t) = (1 - t * t) / (1 + t * t) /\ sin (angle t) = 2 * t / (1 + t * t).
Proof. unfold angle. destruct (circle_onto t) as (a & C & S). simpl. rewrite <- C, <- S. split; field; nra. Qed.

Lemma log_exp y : log (exp y) = y.
Proof.
  pose proof (exp_log _ (exp_pos y)) as E. set (z := log (exp y)) in *.
  assert (forall a b, exp a = exp b -> a <= b) as L; [| apply Rle_antisym; auto].
  intros a b H. pose proof (exp_above (a - b)). pose proof (exp_pos b).
  replace a with (a - b + b) in H by ring. rewrite exp_plus in H. nra.
Qed.

Lemma log_bounds x : 0 < x -> 1 - / x <= log x <= x - 1.
Proof.
  intros H. pose proof (exp_above (log x)) as A. pose proof (exp_above (- log x)) as B.
  rewrite exp_Ropp in B. rewrite exp_log in A, B by exact H. lra.
Qed.

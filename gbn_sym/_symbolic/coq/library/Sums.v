(* Finite sums, tables and fractions. *)
From Coq Require Import List QArith Qreals Reals Lia.
From GbnSym Require Import Network.
Import ListNotations.

Lemma sum_ext n f g : (forall i, (i < n)%nat -> f i = g i) -> sum n f = sum n g.
Proof. induction n; simpl; intros H; [reflexivity | rewrite IHn, H; auto]. Qed.

Lemma sum_zero n f : (forall i, (i < n)%nat -> f i = 0) -> sum n f = 0.
Proof. induction n; simpl; intros H; [reflexivity | rewrite IHn, H; auto; ring]. Qed.

Lemma sum_plus n f g : sum n (fun i => f i + g i) = sum n f + sum n g.
Proof. induction n; simpl; [| rewrite IHn]; ring. Qed.

Lemma sum_minus n f g : sum n (fun i => f i - g i) = sum n f - sum n g.
Proof. induction n; simpl; [| rewrite IHn]; ring. Qed.

Lemma sum_scale n c f : sum n (fun i => c * f i) = c * sum n f.
Proof. induction n; simpl; [| rewrite IHn]; ring. Qed.

Lemma sum_swap n m (f : nat -> nat -> R) : sum n (fun i => sum m (f i)) = sum m (fun j => sum n (fun i => f i j)).
Proof. induction n; simpl; [now rewrite sum_zero | now rewrite IHn, sum_plus]. Qed.

Lemma sum_prefix m n f : (m <= n)%nat -> (forall i, (m <= i < n)%nat -> f i = 0) -> sum n f = sum m f.
Proof.
  induction 1 as [| n L IH]; simpl; intros H; [reflexivity |].
  rewrite IH, H by (intros; try apply H; lia). ring.
Qed.

Definition unit_vector (k i : nat) : R := if (i =? k)%nat then 1 else 0.

Lemma sum_unit n k f : (k < n)%nat -> sum n (fun i => unit_vector k i * f i) = f k.
Proof.
  intros L. unfold unit_vector. rewrite (sum_prefix (S k)); [simpl; rewrite Nat.eqb_refl, sum_zero; [ring |] | lia |].
  all: intros i Hi; destruct (Nat.eqb_spec i k); [lia | ring].
Qed.

Lemma sum_shift n f : sum (S n) f = f O + sum n (fun i => f (S i)).
Proof.
  induction n; [simpl; ring |]. change (sum (S (S n)) f) with (sum (S n) f + f (S n)). rewrite IHn. simpl. ring.
Qed.

Definition tabulate {X} (n : nat) (f : nat -> X) : list X := map f (seq 0 n).

Lemma nth_tabulate {X} n (f : nat -> X) i x : nth i (tabulate n f) x = if (i <? n)%nat then f i else x.
Proof.
  unfold tabulate. destruct (Nat.ltb_spec i n); [| apply nth_overflow; now rewrite map_length, seq_length].
  rewrite (nth_indep _ _ (f O)), map_nth, seq_nth; auto. now rewrite map_length, seq_length.
Qed.

Lemma Q2R_0 : Q2R 0 = 0. Proof. unfold Q2R. simpl. ring. Qed.
Lemma Q2R_Z z : Q2R (z # 1) = IZR z. Proof. unfold Q2R. simpl. field. Qed.
Lemma Qeq_bool_R a b : Qeq_bool a b = true -> Q2R a = Q2R b. Proof. intros. now apply Qeq_eqR, Qeq_bool_eq. Qed.
Lemma Q2R_red q : Q2R (Qred q) = Q2R q. Proof. apply Qeq_eqR, Qred_correct. Qed.

Lemma Qle_bool_R a b : if Qle_bool a b then Q2R a <= Q2R b else Q2R b < Q2R a.
Proof.
  destruct (Qle_bool a b) eqn:E; [now apply Qle_Rle, Qle_bool_iff |].
  apply Qlt_Rlt, Qnot_le_lt. rewrite <- Qle_bool_iff. congruence.
Qed.

Lemma Q2R_inverse q : Qeq_bool q 0 = false -> Q2R q <> 0 /\ Q2R (/ q) = / Q2R q.
Proof.
  intros H. apply Qeq_bool_neq in H. split; [| now apply Q2R_inv]. rewrite <- Q2R_0. intros E. now apply H, eqR_Qeq.
Qed.

Definition member (i : nat) (l : list nat) : bool := existsb (Nat.eqb i) l.

Lemma member_In i l : member i l = true <-> In i l.
Proof.
  unfold member. rewrite existsb_exists. split; [intros (x & H & E); apply Nat.eqb_eq in E; now subst |].
  exists i. now rewrite Nat.eqb_refl.
Qed.

Lemma forallb_Forall {X} (test : X -> bool) (P : X -> Prop) l :
  (forall x, In x l -> test x = true -> P x) -> forallb test l = true -> Forall P l.
Proof. rewrite forallb_forall, Forall_forall. auto. Qed.

Lemma Forall2_map {X Y Z} (P : Y -> Z -> Prop) (f : X -> Y) (g : X -> Z) l :
  (forall x, In x l -> P (f x) (g x)) -> Forall2 P (map f l) (map g l).
Proof. induction l; simpl; auto. Qed.

Lemma Forall2_flat_map {X Y Z} (P : Y -> Z -> Prop) (f : X -> list Y) (g : X -> list Z) l :
  (forall x, In x l -> Forall2 P (f x) (g x)) -> Forall2 P (flat_map f l) (flat_map g l).
Proof. induction l; simpl; auto using Forall2_app. Qed.

(* Splits a hypothesis that a conjunction of tests succeeds. *)
Ltac split_tests := repeat match goal with H : (_ && _)%bool = true |- _ => apply andb_prop in H; destruct H end.

Lemma Forall2_mapped {X Y} (P : X -> Y -> Prop) (f : X -> Y) l : (forall x, In x l -> P x (f x)) ->
  Forall2 P l (map f l).
Proof. induction l; simpl; auto. Qed.

Lemma combine_app {X Y} (a b : list X) : forall (c d : list Y), length a = length c ->
  combine (a ++ b) (c ++ d) = combine a c ++ combine b d.
Proof. induction a; intros [] d; try discriminate; simpl; auto. intros [= L]. now rewrite IHa. Qed.

Lemma forallb_nth {X} (test : X -> bool) l x k : test x = true -> forallb test l = true -> test (nth k l x) = true.
Proof. rewrite forallb_forall. intros D H. destruct (nth_in_or_default k l x) as [I | ->]; auto. Qed.

Fixpoint all_pairs {X Y} (test : X -> Y -> bool) (a : list X) (b : list Y) : bool :=
  match a, b with [], [] => true | x :: a', y :: b' => test x y && all_pairs test a' b' | _, _ => false end.

Lemma all_pairs_nth {X Y} (test : X -> Y -> bool) x y a : test x y = true -> forall b k, all_pairs test a b = true ->
  test (nth k a x) (nth k b y) = true.
Proof. intros D. induction a; intros [] []; simpl; intros; split_tests; auto; discriminate. Qed.

Lemma all_pairs_In {X Y} (test : X -> Y -> bool) x a : forall b, all_pairs test a b = true -> In x a ->
  exists y, test x y = true.
Proof. induction a; intros []; simpl; try easy. intros [? ?]%andb_prop [<- | I]; eauto. Qed.

(* The recursion gives the one K with (I - A) K (I - A)' = S. *)
From Coq Require Import List Reals Lia.
From GbnSym Require Import Network Sums.

Lemma propagate_beyond n A s i : (n <= i)%nat -> propagate n A s i = 0.
Proof. induction n; simpl; intros; [reflexivity |]. destruct (Nat.eqb_spec i n); [lia | apply IHn; lia]. Qed.

Lemma propagate_prefix m n A s i : (i < m <= n)%nat -> propagate n A s i = propagate m A s i.
Proof.
  intros [Hi L]. induction L as [| n L IH]; simpl; [reflexivity |]. destruct (Nat.eqb_spec i n); [lia | exact IH].
Qed.

Lemma propagate_step n A s i : (i < n)%nat -> propagate n A s i = s i + sum i (fun p => A i p * propagate n A s p).
Proof.
  intros L. rewrite (propagate_prefix (S i)) by lia. simpl. rewrite Nat.eqb_refl. f_equal.
  apply sum_ext. intros p Hp. now rewrite (propagate_prefix i n) by lia.
Qed.

Lemma propagate_unique n A s x : (forall i, (i < n)%nat -> x i = s i + sum i (fun p => A i p * x p)) ->
  forall i, (i < n)%nat -> propagate n A s i = x i.
Proof.
  intros H i. induction i as [i IH] using lt_wf_ind. intros L. rewrite propagate_step, H by exact L. f_equal.
  apply sum_ext. intros p Hp. now rewrite IH by lia.
Qed.

(* Row i of the inverse of I - A. *)
Definition reach (n : nat) (A : array) (i k : nat) : R := propagate n A (unit_vector k) i.

Lemma propagate_reach n A s i : propagate n A s i = sum n (fun k => reach n A i k * s k).
Proof.
  destruct (le_lt_dec n i) as [L | L].
  { rewrite propagate_beyond, sum_zero; auto. intros. unfold reach. rewrite propagate_beyond; [ring | exact L]. }
  apply (propagate_unique n A s (fun i => sum n (fun k => reach n A i k * s k))); [clear i L; intros i L | exact L].
  rewrite <- (sum_unit n i s L), (sum_ext i _ (fun p => sum n (fun k => A i p * (reach n A p k * s k))))
    by (intros; now rewrite sum_scale).
  rewrite (sum_swap i), <- sum_plus. apply sum_ext. intros k _. unfold reach at 1. rewrite propagate_step by exact L.
  rewrite Rmult_plus_distr_r. f_equal; [unfold unit_vector; now rewrite Nat.eqb_sym |].
  rewrite Rmult_comm, <- sum_scale. apply sum_ext. intros. unfold reach. ring.
Qed.

Lemma form_symmetric n M x y : symmetric M -> form n M x y = form n M y x.
Proof. intros H. unfold form. rewrite sum_swap. do 2 (apply sum_ext; intros ? _). rewrite H. ring. Qed.

Lemma recursion_form n A S i j : symmetric S -> recursion n A S i j = form n S (reach n A i) (reach n A j).
Proof.
  intros H. unfold recursion, cross, form. rewrite propagate_reach. apply sum_ext. intros k _.
  rewrite propagate_reach, <- sum_scale. apply sum_ext. intros l _. rewrite H. ring.
Qed.

Lemma recursion_symmetric n A S : symmetric S -> symmetric (recursion n A S).
Proof. intros H i j. rewrite !recursion_form by exact H. now apply form_symmetric. Qed.

Lemma innovations_symmetric net theta : symmetric (innovations net theta).
Proof. intros i j. unfold innovations, innovation. now rewrite Nat.max_comm, Nat.min_comm. Qed.

Lemma K_symmetric net theta : symmetric (K net theta).
Proof. apply recursion_symmetric, innovations_symmetric. Qed.

Definition acyclic (n : nat) (A : array) : Prop := forall i j, (i <= j < n)%nat -> A i j = 0.

(* Row i of I - A. *)
Definition residual (A : array) (i p : nat) : R := unit_vector i p - A i p.

Lemma residual_sum n A x i : acyclic n A -> (i < n)%nat ->
  sum n (fun p => residual A i p * x p) = x i - sum i (fun p => A i p * x p).
Proof.
  intros H L. rewrite <- (sum_unit n i x L), <- (sum_prefix i n (fun p => A i p * x p)), <- sum_minus.
  - apply sum_ext. intros. unfold residual. ring.
  - lia.
  - intros p Hp. rewrite H by exact Hp. ring.
Qed.

Lemma residual_propagate n A s i : acyclic n A -> (i < n)%nat -> sum n (fun p => residual A i p * propagate n A s p) =
  s i.
Proof. intros H L. rewrite residual_sum, propagate_step by assumption. ring. Qed.

Lemma form_nested n M x y : form n M x y = sum n (fun j => y j * sum n (fun i => x i * M i j)).
Proof. unfold form. rewrite sum_swap. apply sum_ext. intros. rewrite <- sum_scale. apply sum_ext. intros. ring. Qed.

(* (I - A) K (I - A)' = S. *)
Lemma recursion_solves n A S i j : acyclic n A -> symmetric S -> (i < n)%nat -> (j < n)%nat ->
  form n (recursion n A S) (residual A i) (residual A j) = S i j.
Proof.
  intros H HS Hi Hj. rewrite form_nested, HS, <- (residual_propagate n A (fun p => S p i) j H Hj).
  apply sum_ext. intros q _. unfold recursion. now rewrite residual_propagate.
Qed.

(* No other matrix does that. *)
Lemma recursion_unique n A S M : acyclic n A -> symmetric S ->
  (forall i j, (i < n)%nat -> (j < n)%nat -> form n M (residual A i) (residual A j) = S i j) ->
  forall i j, (i < n)%nat -> (j < n)%nat -> recursion n A S i j = M i j.
Proof.
  intros H HS HM i j Hi Hj. apply (propagate_unique n A _ (fun i => M i j)); [clear i Hi; intros i Hi | exact Hi].
  unfold cross. rewrite (propagate_unique n A _ (fun q => sum n (fun p => residual A i p * M p q))).
  - rewrite residual_sum by assumption. ring.
  - intros q Hq. rewrite HS, <- HM, form_nested, (residual_sum n A _ q) by assumption. ring.
  - exact Hj.
Qed.

Lemma lookup_absent {X} key (pairs : list (String.string * X)) x : ~ In key (map fst pairs) -> lookup key pairs x = x.
Proof.
  induction pairs as [| [k y] rest IH]; simpl; intros H; [reflexivity |]. destruct (String.eqb_spec k key); tauto.
Qed.

Lemma entry_nil i j : entry nil i j = Num (QArith_base.Qmake 0 1).
Proof. now destruct i, j. Qed.

Lemma eval_zero theta : eval theta (Num (QArith_base.Qmake 0 1)) = 0.
Proof. unfold eval, Q2R. simpl. ring. Qed.

Lemma ordered_fresh rest : forall earlier v, ordered earlier rest -> In v rest -> ~ In (name v) earlier.
Proof.
  induction rest as [| u rest IH]; simpl; intros earlier v H I; [tauto |].
  destruct H as (F & _ & O), I as [<- | I]; auto.
  intros E. apply (IH _ _ O I). now right.
Qed.

Lemma ordered_parents rest : forall earlier i j a b, ordered earlier rest -> (i <= j)%nat ->
  let all := flat_map (fun v => map (pair v) (seq 0 (dim v))) rest in
  nth_error all i = Some a -> nth_error all j = Some b -> ~ In (name (fst b)) (map fst (parents (fst a))).
Proof.
  induction rest as [| v rest IH]; simpl; intros earlier i j a b O L Ha Hb; [now destruct i |].
  destruct (le_lt_dec (length (map (pair v) (seq 0 (dim v)))) i) as [B | B].
  - rewrite nth_error_app2 in Ha, Hb by lia. refine (IH _ _ _ _ _ (proj2 (proj2 O)) _ Ha Hb). lia.
  - rewrite nth_error_app1 in Ha by exact B. apply nth_error_In, in_map_iff in Ha as (k & <- & _).
    apply nth_error_In, (in_flat_map (fun v => map (pair v) (seq 0 (dim v))) (v :: rest)) in Hb as (u & Hu & Hb).
    apply in_map_iff in Hb as (l & <- & _). intros P. apply (ordered_fresh (v :: rest) earlier u O Hu), O.
    rewrite map_app. apply in_or_app. now left.
Qed.

Lemma well_formed_acyclic net theta : well_formed net -> acyclic (size net) (edges net theta).
Proof.
  intros [O _] i j [L _]. unfold edges, edge, between.
  destruct (nth_error (coordinates net) i) eqn:Ha, (nth_error (coordinates net) j) eqn:Hb; try apply eval_zero.
  unfold edge_between.
  rewrite lookup_absent, entry_nil; [apply eval_zero | exact (ordered_parents _ _ _ _ _ _ O L Ha Hb)].
Qed.

(* The same for a network, at any values. *)
Lemma K_solves net theta i j : well_formed net -> (i < size net)%nat -> (j < size net)%nat ->
  form (size net) (K net theta) (residual (edges net theta) i) (residual (edges net theta) j) =
    innovations net theta i j.
Proof. intros. apply recursion_solves; auto using well_formed_acyclic, innovations_symmetric. Qed.

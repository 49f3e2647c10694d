(* Where A and S are zero for all values, and what follows for the paths. *)
From Coq Require Import Bool List QArith Reals Lia.
From GbnSym Require Import Network Claims Sums Recursion Moments.

Definition is_nonzero_in (table : list (list (number (element support)))) (i j : nat) : bool :=
  negb (is_Zero (cell support table i j)).
Definition has_edge (net : network) := is_nonzero_in (edge_table net (read support)).
Definition has_noise (net : network) := is_nonzero_in (noise_table net (read support)).

Lemma is_nonzero_in_sound M table theta i j : holds_table support (fun _ _ => True) M table -> M theta i j <> 0 ->
  is_nonzero_in table i j = true.
Proof.
  intros H N. apply negb_true_iff, not_true_is_false. intros Z. apply N, (is_Zero_sound _ _ _ _ theta (H i j) Z).
Qed.

Lemma has_edge_sound net theta i j : edges net theta i j <> 0 -> has_edge net i j = true.
Proof. apply is_nonzero_in_sound, holds_edges, support_tracks. Qed.

Lemma has_noise_sound net theta i j : innovations net theta i j <> 0 -> has_noise net i j = true.
Proof. apply is_nonzero_in_sound, holds_innovations, support_tracks. Qed.

(* No path enters a set that holds the parents of its members. *)
Lemma reach_closed n A (X : nat -> Prop) : (forall j p, (p < j < n)%nat -> X j -> A j p <> 0 -> X p) ->
  forall j k, X j -> ~ X k -> reach n A j k = 0.
Proof.
  intros H j k. induction j as [j IH] using lt_wf_ind. intros J N.
  destruct (le_lt_dec n j) as [L | L]; [now apply propagate_beyond |].
  unfold reach. rewrite propagate_step, sum_zero; [| | exact L].
  - unfold unit_vector. destruct (Nat.eqb_spec j k); [now subst | ring].
  - intros p Hp. destruct (Req_dec (A j p) 0) as [-> | E]; [ring |]. unfold reach in IH. rewrite IH; eauto. ring.
Qed.

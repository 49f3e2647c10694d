(* Bounds from above on the rank of a block of K: by a cut that meets every trek, or by identities between its lines. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Recursion Numbers Moments Polynomials Symbolic Point Pattern.
From GbnSym Require Import Projection Columns Rational Rows Identities.
Import ListNotations.

Definition rank_at_most (M : array) (rows columns : list nat) (h : nat) : Prop :=
  forall js, incl js columns -> independent_columns M rows js -> (length js <= h)%nat.

(* On these columns, g is a combination of fs. *)
Definition follows_from (fs : list vector) (columns : list nat) (g : vector) : Prop :=
  forall js x, incl js columns -> (forall f, In f fs -> dot (map f js) x = 0) -> dot (map g js) x = 0.

Lemma follows_subspace fs columns : subspace (follows_from fs columns).
Proof.
  split.
  - intros f Z js x _ _. rewrite (map_ext f (fun j => 0 * f j + 0 * f j)), dot_linear by (intros; rewrite Z; ring).
    ring.
  - intros a f g h G H E js x I Z.
    rewrite (map_ext f (fun j => a * g j + 1 * h j)), dot_linear, G, H by (auto; intros; rewrite E; ring). ring.
Qed.

Lemma follows_member fs columns f : In f fs -> follows_from fs columns f.
Proof. intros I js x _ Z. auto. Qed.

Lemma follows_ext fs columns f g : follows_from fs columns f -> (forall j, In j columns -> g j = f j) ->
  follows_from fs columns g.
Proof. intros F E js x I Z. rewrite (map_ext_in g f); auto. Qed.

Lemma follows_rank fs M rows columns : (forall i, In i rows -> follows_from fs columns (M i)) ->
  rank_at_most M rows columns (length fs).
Proof.
  intros H js I Ind. apply (few_columns (fun f : vector => f)). intros x [L Z]. apply Ind. split; [exact L |].
  intros i R. now apply H.
Qed.

Lemma factor_rank h (U V : array) M rows columns :
  (forall i j, In i rows -> In j columns -> M i j = sum h (fun k => U i k * V k j)) -> rank_at_most M rows columns h.
Proof.
  intros H. rewrite <- (seq_length h 0), <- (map_length V). apply follows_rank. intros i I.
  eapply follows_ext; [| intros j; now apply H]. apply (subspace_sum _ _ _ _ (follows_subspace _ _)).
  intros k L _. apply follows_member, in_map, in_seq. lia.
Qed.


Lemma columns_rank M rows columns : rank_at_most M rows columns (length columns).
Proof.
  rewrite <- (map_length unit_vector). apply follows_rank. intros i _. set (n := S (list_max columns)).
  apply (follows_ext _ _ (fun j => sum n (fun c => (if member c columns then M i c else 0) * unit_vector c j))).
  - apply (subspace_sum _ _ _ _ (follows_subspace _ _)). intros c _.
    destruct (member c columns) eqn:E; [intros _ | easy].
    now apply follows_member, in_map, member_In.
  - intros j I. rewrite <- (sum_unit n j (M i)).
    + apply sum_ext. intros c _. unfold unit_vector. rewrite (Nat.eqb_sym j).
      destruct (Nat.eqb_spec c j) as [-> |]; [| ring].
      apply member_In in I. rewrite I. ring.
    + apply le_n_S. revert j I. now apply Forall_forall, list_max_le.
Qed.

(* `sources` reach the rows without meeting `left`, and `targets` reach the columns without meeting `right`. *)
Section Cut.
  Variables (n : nat) (A S : array) (left right sources targets : list nat).
  Definition closed (blocked reached : list nat) : Prop :=
    forall j p, (p < j < n)%nat -> In j reached -> A j p <> 0 -> In p (blocked ++ reached).
  Hypotheses (Left : closed left sources) (Right : closed right targets).
  Hypothesis Apart : forall j i, In j targets -> In i sources -> S j i = 0.

  Let cut : array := fun j p => if member j right then 0 else A j p.

  Lemma cross_through i j : In i sources -> In j (right ++ targets) ->
    cross n A S j i = sum n (fun k => (if member k right then cross n A S k i else 0) * reach n cut j k).
  Proof.
    intros I J. destruct (le_lt_dec n j) as [L | L].
    { unfold cross at 1, reach. rewrite propagate_beyond, sum_zero; auto. intros.
      rewrite (propagate_beyond n cut) by exact L. ring. }
    rewrite <- (propagate_unique n cut (fun k => if member k right then cross n A S k i else S k i) (fun k =>
      cross n A S k i)), propagate_reach; auto.
    - apply sum_ext. intros k _. destruct (member k right) eqn:M; [ring |].
      destruct (in_dec Nat.eq_dec k targets); [rewrite Apart by assumption; ring |].
      rewrite (reach_closed n cut (fun j => In j (right ++ targets)));
        [ring | | exact J | intros [R%member_In | ?]%in_app_or; congruence].
      intros j' p Lp [R%member_In | T]%in_app_or; unfold cut; [now rewrite R |].
      destruct (member j' right); [easy | now apply Right].
    - intros k Lk. unfold cut. destruct (member k right); [rewrite sum_zero; intros; ring | now apply propagate_step].
  Qed.

  Lemma cut_rank rows columns : incl rows (left ++ sources) -> incl columns (right ++ targets) ->
    rank_at_most (recursion n A S) rows columns (length left + length right).
  Proof.
    intros Rows Columns. set (fs := map (recursion n A S) left ++ map (fun k j => reach n cut j k) right).
    replace (_ + _)%nat with (length fs) by (unfold fs; now rewrite app_length, !map_length).
    apply follows_rank. pose proof (follows_subspace fs columns) as Sub. intros i I%Rows. revert I.
    induction i as [i IH] using lt_wf_ind.
    intros [I | I]%in_app_or; [now apply follows_member, in_or_app, or_introl, in_map |].
    destruct (le_lt_dec n i) as [L | L]; [apply Sub; intros; now apply propagate_beyond |].
    apply (has_sum _ Sub 1 _ (fun j => cross n A S j i) (fun j => sum i (fun p => A i p * recursion n A S p j))).
    - eapply follows_ext; [| intros j J; exact (cross_through i j I (Columns j J))].
      apply (subspace_sum _ _ _ (fun k j => reach n cut j k) Sub). intros k _.
      destruct (member k right) eqn:M; [intros _ | easy].
      now apply follows_member, in_or_app, or_intror, (in_map (fun k j => reach n cut j k)), member_In.
    - apply (subspace_sum _ _ _ _ Sub). intros p Lp N. apply IH; [exact Lp | now apply (Left i)].
    - intros j. unfold recursion. rewrite propagate_step by exact L. ring.
  Qed.
End Cut.

(* A line of the block, times `multiple`, is the lines of a basis times `weights`. *)
Record dependence := { multiple : expr; weights : list expr }.

Inductive bound :=
  | Cut (left right sources targets : list nat)
  | Lines (of_rows : bool) (basis : list nat) (relations : list (nat * dependence)).

Definition bound_of (b : bound) : nat := match b with Cut l r _ _ => length l + length r | Lines _ basis _ =>
  length basis end.

Definition within (a b : list nat) : bool := forallb (fun i => member i b) a.

Lemma within_sound a b : within a b = true -> incl a b.
Proof. unfold within. rewrite forallb_forall. now intros H i I%H%member_In. Qed.

Definition is_closed_set (n : nat) (is_edge : nat -> nat -> bool) (blocked reached : list nat) : bool :=
  forallb (fun j => within (filter (is_edge j) (seq 0 n)) (blocked ++ reached)) reached.

Lemma is_closed_set_sound net theta blocked reached :
  is_closed_set (size net) (has_edge net) blocked reached = true -> closed (size net) (edges net theta) blocked reached.
Proof.
  unfold is_closed_set. rewrite forallb_forall. intros H j p L J%H%within_sound E%has_edge_sound. apply J, filter_In.
  rewrite in_seq. intuition lia.
Qed.

Definition relation_of (relations : list (nat * dependence)) (j : nat) : dependence :=
  match find (fun r => fst r =? j)%nat relations with Some r => snd r | None =>
    {| multiple := Num 0; weights := [] |} end.

Definition check_lines (net : network) (p : point) (own other basis : list nat) (relations : list (nat * dependence)) :
  bool :=
  let es := formulas net in
  let table := atoms_of es in
  let N := symbolic table in let G := algebraic_functions es in
  let (block, kinds) := (covariance_table N net other own, covariance_table G net other own) in
  are_tame es &&
  forallb (fun j =>
    let r := relation_of relations j in
    is_known_nonzero _ (read (arithmetic_at p) (multiple r)) && negb (is_Lost (read G (multiple r))) &&
    forallb (fun i =>
      negb (is_Lost (cell G kinds j i)) &&
      is_zero_number table (add N (mul N (read N (Num (-1) * multiple r)) (cell N block j i))
        (inner N (length basis) (map (read N) (weights r)) (map (fun b => cell N block b i) basis)))) other) own.

Lemma holds_map {X} N rel (f : valuation -> X -> R) (g : X -> number (element N)) l x :
  (forall y, holds N rel (fun t => f t y) (g y)) -> holds_list N rel (fun t k => f t (nth k l x)) (map g l).
Proof. intros H. induction l; intros []; simpl; auto; apply IHl. Qed.

Lemma check_lines_sound net p (of_rows : bool) rows columns basis relations theta :
  Forall (defined (valuation_of p)) (formulas net) -> Forall (defined theta) (formulas net) ->
  check_lines net p (if of_rows then rows else columns) (if of_rows then columns else rows) basis relations = true ->
  rank_at_most (K net theta) rows columns (length basis).
Proof.
  set (own := if of_rows then rows else columns). set (other := if of_rows then columns else rows).
  intros Source D [Tame H]%andb_prop js J Ind. rewrite forallb_forall in H.
  pose proof (algebraic_tracks _ _ Source) as Tracks.
  set (m := fun j t => eval t (multiple (relation_of relations j))).
  set (w := fun t j k => eval t (nth k (weights (relation_of relations j)) (Num 0))).
  assert (Cells : forall i j, In i other -> In j own ->
    algebraic (formulas net) (valuation_of p) (fun t => K net t i j) /\
    forall t, Forall (defined t) (formulas net) ->
      -1 * m j t * K net t i j + sum (length basis) (fun k => w t j k * K net t i (nth k basis O)) = 0).
  { intros i j I [_ C]%H%andb_prop. rewrite forallb_forall in C. apply C, andb_prop in I as [G%negb_true_iff Z]. split.
    - revert G. apply holds_algebraic, holds_covariance, Tracks.
    - intros t Dt. rewrite <- (Q2R_Z (-1)). revert Z.
      apply (is_zero_number_sound _ t (fun t =>
        eval t (Num (-1) * _) * K net t i j + sum _ (fun k => w t j k * K net t i (nth k basis O))) _ Dt).
      intros rel T. apply holds_add; [exact T | apply holds_mul; auto using holds_read, holds_covariance |].
      apply (holds_inner _ _ T _ (fun t => w t j) (fun t k => K net t i (nth k basis O))).
      + apply (holds_map _ _ eval). intros. now apply holds_read.
      + apply (holds_map _ _ (fun t => K net t i)). intros. now apply holds_covariance. }
  destruct (joint (formulas net) (valuation_of p) (map m own)) as (q & Q & Nq & All).
  { apply Forall_map, Forall_forall. intros j [[N G%negb_true_iff]%andb_prop _]%H%andb_prop. split.
    - revert G. apply holds_algebraic, holds_read, Tracks.
    - revert N. apply known_nonzero. intros. now apply holds_read. }
  assert (Generic : forall t, Forall (defined t) (formulas net) -> q t <> 0 ->
    rank_at_most (K net t) rows columns (length basis)).
  { intros t Dt N%All. rewrite Forall_map, Forall_forall in N.
    assert (E : forall i j, In i other -> In j own ->
      K net t i j = sum (length basis) (fun k => / m j t * w t j k * K net t i (nth k basis O))).
    { intros i j I Jo. pose proof (proj2 (Cells i j I Jo) t Dt) as E. rewrite sum_scaled.
      apply (Rmult_eq_reg_l (m j t)); [field_simplify; [lra |] |]; auto. }
    destruct of_rows.
    - apply (factor_rank _ (fun j k => / m j t * w t j k) (fun k i => K net t i (nth k basis O))). intros.
      rewrite K_symmetric. now apply E.
    - apply (factor_rank _ (fun i k => K net t i (nth k basis O)) (fun k j => / m j t * w t j k)). intros.
      rewrite E by assumption. apply sum_ext. intros. ring. }
  destruct (le_lt_dec (length js) (length basis)) as [| L]; [assumption | exfalso].
  apply (independence_spreads (algebraic (formulas net) (valuation_of p)) rows theta) with (F := K net) in Ind
    as (d & Ad & Nd & Spread);
    eauto using algebraic_constant, algebraic_plus, algebraic_times.
  - apply Nd, (cancel _ _ Source Tame d q); auto. intros t Dt Nt.
    destruct (Req_dec (d t) 0) as [| N%Spread%(Generic t Dt Nt js J)]; [assumption | lia].
  - intros i j I Jo%J. destruct of_rows; [| now apply Cells].
    replace (fun t => K net t i j) with (fun t => K net t j i)
      by (apply FunctionalExtensionality.functional_extensionality; intros; apply K_symmetric).
    now apply Cells.
Qed.

Definition check_bound (net : network) (p : point) (rows columns : list nat) (b : bound) : bool :=
  match b with
  | Cut l r sources targets =>
    let (is_edge, is_noise) := (has_edge net, has_noise net) in
    is_closed_set (size net) is_edge l sources && is_closed_set (size net) is_edge r targets &&
    forallb (fun j => forallb (fun i => negb (is_noise j i)) sources) targets && within rows (l ++ sources) &&
      within columns (r ++ targets)
  | Lines of_rows basis relations =>
    check_lines net p (if of_rows then rows else columns) (if of_rows then columns else rows) basis relations
  end.

Lemma check_bound_sound net p rows columns b theta : admissible net (valuation_of p) -> admissible net theta ->
  check_bound net p rows columns b = true -> rank_at_most (K net theta) rows columns (bound_of b).
Proof.
  intros [Source _] [D _]. destruct b as [l r sources targets |]; [| now apply check_lines_sound].
  intros [[[[L R]%andb_prop N]%andb_prop ?]%andb_prop ?]%andb_prop.
    apply (cut_rank _ _ _ l r sources targets); auto using is_closed_set_sound, within_sound.
    intros j i J I. rewrite forallb_forall in N. specialize (N j J). rewrite forallb_forall in N. specialize (N i I).
    destruct (Req_dec (innovations net theta j i) 0) as [| E%has_noise_sound]; [assumption | now rewrite E in N].
Qed.

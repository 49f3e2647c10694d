(* Separation in the graph gives independence, for any number of coordinates and any semidefinite noise. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Recursion Moments Projection Point Admissible Pattern.
Import ListNotations.

Lemma reach_step n A j k : (j < n)%nat -> reach n A j k = unit_vector k j + sum j (fun p => A j p * reach n A p k).
Proof. apply propagate_step. Qed.

(* The ancestors of the query are labelled with a side. A family may cross only through what is given. *)
Section Sides.
  Variables (n : nat) (A S : array) (C : list nat) (side : nat -> option bool).
  Hypotheses (Symmetric : symmetric S) (Positive : semidefinite n S).
  Hypothesis Given : forall c, In c C -> side c <> None.
  Hypothesis Edges : forall j p s, (p < j < n)%nat -> side j = Some s -> A j p <> 0 -> In p C \/ side p = Some s.
  Hypothesis Noise : forall j k, (j < n)%nat -> (k < n)%nat -> side j = Some true -> side k = Some false -> S j k = 0.

  (* What a coordinate would be, if those that are given had no children. *)
  Let cut : array := fun j p => if member p C then 0 else A j p.
  Let v := reach n A.
  Let w := reach n cut.

  Lemma cut_difference P : subspace P -> (forall c, In c C -> P (fun k => v c k - w c k) -> P (v c)) ->
    forall j, P (fun k => v j k - w j k).
  Proof.
    intros Sub H j. induction j as [j IH] using lt_wf_ind. destruct (le_lt_dec n j) as [L | L].
    { apply Sub. intros. unfold v, w, reach. rewrite !propagate_beyond by exact L. ring. }
    apply (subspace_ext _ _ (fun k => sum j (fun p => A j p * (if member p C then v p else fun k => v p k - w p k) k))
      Sub).
    - apply (subspace_sum P j (A j) _ Sub). intros p Hp _. destruct (member p C) eqn:M; [apply member_In in M |]; auto.
    - intros k. unfold v at 1, w at 1. rewrite !(reach_step n _ j) by exact L. ring_simplify. rewrite <- sum_minus.
      apply sum_ext. intros p _. unfold cut at 1. fold v w. destruct (member p C); ring.
  Qed.

  Lemma cut_support j k s : side j = Some s -> side k <> Some s -> w j k = 0.
  Proof.
    apply (reach_closed n cut (fun j => side j = Some s)). intros i p L I. unfold cut.
    destruct (member p C) eqn:M; [easy |].
    intros [G%member_In | E]%(Edges i p s L I); congruence.
  Qed.

  Lemma sides_orthogonal a b : side a = Some true -> side b = Some false -> form n S (w b) (w a) = 0.
  Proof.
    intros Ha Hb. apply sum_zero. intros k Hk. apply sum_zero. intros j Hj.
    destruct (side j) as [[] |] eqn:J; try (rewrite (cut_support a j true) by congruence; ring).
    destruct (side k) as [[] |] eqn:K; try (rewrite (cut_support b k false) by congruence; ring).
    rewrite Symmetric, Noise by assumption. ring.
  Qed.

  Lemma separated a b : In a C \/ side a = Some true -> In b C \/ side b = Some false ->
    conditional (recursion n A S) C a b = 0.
  Proof.
    pose proof (conditional_residual n S Symmetric Positive v _ C (fun i j => recursion_form n A S i j Symmetric) a)
      as R.
    pose proof (span_subspace v C) as Span. intros [Ha | Ha] Hb.
    { assert (Z : forall f, form n S (fun _ => 0) f = 0) by (intros; rewrite form_symmetric; auto using form_zero).
      rewrite (R (fun _ => 0)); [apply Z | split; [| auto]]. apply (subspace_ext _ _ _ Span (span_member v C a Ha)).
      intros. ring. }
    set (left := filter (fun c => match side c with Some true => true | _ => false end) C).
    assert (Left : forall c, In c left <-> In c C /\ side c = Some true).
    { intros c. unfold left. rewrite filter_In. destruct (side c) as [[] |]; intuition congruence. }
    destruct (residual_exists n S Symmetric Positive w left (w a)) as [e E].
    pose proof (orthogonal_subspace n S e) as Orth.
    assert (Right : forall k, side k = Some false -> form n S e (w k) = 0).
    { intros k K. rewrite form_symmetric, <- (residual_alike _ _ _ _ _ _ _ E); auto using sides_orthogonal.
      intros c I%Left. now apply sides_orthogonal. }
    assert (Cut : forall c, In c C -> form n S e (w c) = 0).
    { intros c I. destruct (side c) as [[] |] eqn:K; [now apply E, Left | auto | now apply Given in I]. }
    assert (Whole : forall j, form n S e (w j) = 0 -> form n S e (fun k => v j k - w j k) = 0 -> form n S e (v j) = 0).
    { intros j W D. apply (has_sum _ Orth 1 _ _ _ W D). intros. ring. }
    pose proof (cut_difference _ Orth (fun c I => Whole c (Cut c I))) as Difference.
    pose proof (cut_difference _ Span (fun c I _ => span_member v C c I)) as Inside.
    rewrite (R e); [destruct Hb; auto |]. split; [| auto].
    apply (has_sum _ Span 1 _ (fun k => w a k - e k) _) with (2 := Inside a); [| intros; ring].
    apply (span_least _ w left Span); [| apply E]. intros c [I _]%Left.
    apply (has_sum _ Span (-1) _ _ _ (Inside c) (span_member v C c I)). intros. ring.
  Qed.
End Sides.

Definition is_side (x : option bool) (s : bool) : bool := match x with Some t => Bool.eqb t s | None => false end.

Lemma is_side_sound x s : is_side x s = true <-> x = Some s.
Proof. destruct x as [[] |], s; easy. Qed.

(* The test of a labelling, of coordinates or of nodes. *)
Section Labels.
  Context {X : Type} (all : list X) (side : X -> option bool) (is_given : X -> bool) (is_parent is_correlated : X ->
    X -> bool).

  Definition separates (is_first is_second : X -> bool) : bool :=
    forallb (fun j =>
      (if is_given j then Numbers.is_some (side j) else
       implb (is_first j) (is_side (side j) true) && implb (is_second j) (is_side (side j) false)) &&
      match side j with
      | None => true
      | Some s => forallb (fun k => (if is_parent j k then is_given k || is_side (side k) s else true) &&
                                    (if is_correlated j k then negb (is_side (side k) (negb s)) else true)) all
      end) all.

  Lemma separates_sound is_first is_second n A S (owner : nat -> X) : symmetric S -> semidefinite n S ->
    (forall i j, (i < n)%nat -> (j < n)%nat -> In (owner i) all /\
       (A i j <> 0 -> is_parent (owner i) (owner j) = true) /\
       (S i j <> 0 -> is_correlated (owner i) (owner j) = true \/ is_correlated (owner j) (owner i) = true)) ->
    separates is_first is_second = true ->
    let owned test := filter (fun i => test (owner i)) (seq 0 n) in
    uncorrelated (recursion n A S) (owned is_first) (owned is_second) (owned is_given).
  Proof.
    intros Sym Pos G H owned. unfold separates in H. rewrite forallb_forall in H.
    assert (Own : forall test i, In i (owned test) <-> (i < n)%nat /\ test (owner i) = true).
    { intros. unfold owned. rewrite filter_In, in_seq. intuition lia. }
    assert (T := fun i L => andb_prop _ _ (H (owner i) (proj1 (G i i L L)))).
    assert (Pair : forall j k s, (j < n)%nat -> (k < n)%nat -> side (owner j) = Some s ->
      (is_parent (owner j) (owner k) = true -> is_given (owner k) || is_side (side (owner k)) s = true) /\
      (is_correlated (owner j) (owner k) = true -> side (owner k) <> Some (negb s))).
    { intros j k s Lj Lk E. destruct (T j Lj) as [_ P]. rewrite E, forallb_forall in P.
      destruct (andb_prop _ _ (P _ (proj1 (G k k Lk Lk)))) as [P1 P2].
      split; intros Q; rewrite Q in *; [exact P1 | intros K%is_side_sound; now rewrite K in P2]. }
    intros a b [La Ha]%Own [Lb Hb]%Own. apply (separated n A S _ (fun i => side (owner i))); auto.
    - intros c [L I]%Own E. destruct (T c L) as [P _]. now rewrite I, E in P.
    - intros j p s L E N. apply G in N; try lia. apply (Pair j p s), orb_prop in N; auto; try lia.
      rewrite Own, <- is_side_sound. intuition lia.
    - intros j k Lj Lk J K. destruct (Req_dec (S j k) 0) as [| N]; [assumption |].
      apply G in N as [N | N]; auto; [apply (Pair j k true) in N | apply (Pair k j false) in N]; easy.
    - destruct (T a La) as [P _]. rewrite Own, <- is_side_sound. rewrite Ha in P.
      destruct (is_given (owner a)); split_tests; auto.
    - destruct (T b Lb) as [P _]. rewrite Own, <- is_side_sound. rewrite Hb in P.
      destruct (is_given (owner b)); split_tests; auto.
  Qed.
End Labels.

Definition is_well_posed (net : network) (q : query) : bool :=
  is_well_formed net && do_all_exist net (first q ++ second q ++ given q).

Lemma is_well_posed_sound net q : is_well_posed net q = true -> well_posed net q.
Proof. intros [? ?]%andb_prop. split; auto using is_well_formed_sound, do_all_exist_sound. Qed.

Lemma regular_nil net theta : admissible net theta -> regular net [] theta.
Proof.
  split; [assumption |]. replace (select net []) with (@nil nat); [split; [reflexivity | now intros []] |].
  unfold select. now induction (combine _ _).
Qed.

Definition chosen (net : network) (items : list item) (i : nat) : bool :=
  match nth_error (coordinates net) i with Some c => existsb (fun x => names x c) items | None => false end.

Lemma select_chosen net items : select net items = filter (chosen net items) (seq 0 (size net)).
Proof.
  unfold select, chosen, size. induction (coordinates net) as [| c l IH] using rev_ind; [reflexivity |].
  rewrite app_length, seq_app, combine_app by now rewrite seq_length. rewrite !filter_app, map_app, IH. f_equal.
  - apply filter_ext_in. intros i L%in_seq. now rewrite nth_error_app1 by lia.
  - simpl. rewrite nth_error_app2, Nat.sub_diag by lia. simpl. now destruct (existsb _ _).
Qed.

Definition check_separation (net : network) (q : query) (p : point) (sides : list (option bool)) : bool :=
  let (is_edge, is_noise) := (has_edge net, has_noise net) in
  let among items := let marks := tabulate (size net) (chosen net items) in fun i => nth i marks false in
  is_well_posed net q && is_admissible p net &&
  separates (seq 0 (size net)) (fun i => nth i sides None) (among (given q)) is_edge is_noise (among (first q))
    (among (second q)).

Lemma by_separation net q p sides : check_separation net q p sides = true -> independent net q [].
Proof.
  intros [[W A]%andb_prop H]%andb_prop. split; [now apply is_well_posed_sound |].
  split; [exists (valuation_of p); now apply regular_nil, is_admissible_sound |]. intros theta [(_ & Pos & _) _].
  apply (separates_sound _ _ _ _ _ _ _ (size net) (edges net theta) (innovations net theta) (fun i => i)) in H.
  - unfold independent_at. rewrite !select_chosen. cbv zeta in H.
    rewrite <- !(fun items =>
      filter_ext_in (fun i => nth i (tabulate (size net) (chosen net items)) false) (chosen net items)); [exact H | ..].
    all: intros i [_ L%Nat.ltb_lt]%in_seq; rewrite nth_tabulate; simpl in L; now rewrite L.
  - apply innovations_symmetric.
  - exact Pos.
  - intros i j Li Lj. split; [apply in_seq; lia | eauto using has_edge_sound, has_noise_sound].
Qed.

Definition check_graph (net : network) (q : query) (sides : list (string * option bool)) : bool :=
  let among items (v : node) := listed (name v) (map node_of items) in
  separates (nodes net) (fun v => lookup (name v) sides None) (among (given q))
    (fun v u => listed (name u) (map fst (parents v))) (fun v u => listed (name u) (name v :: map fst (correlated v)))
    (among (first q)) (among (second q)).

Lemma by_graph net q p (sides : list (string * option bool)) :
  check_separation net q p (map (fun c => lookup (name (fst c)) sides None) (coordinates net)) &&
    check_graph net q sides = true ->
  independent_in_all_dimensions net q.
Proof.
  intros [C%by_separation H]%andb_prop. split; [exact C |]. intros n owner A S (Sym & Pos & G).
  apply (separates_sound _ _ _ _ _ _ _ n A S owner Sym Pos) in H; [exact H |].
  intros i j Li Lj. destruct (G i j Li Lj) as (I & E & N). rewrite !listed_In. simpl. intuition.
Qed.

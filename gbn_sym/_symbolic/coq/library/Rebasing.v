(* A gauge that changes the basis of what is hidden, or moves noise between nodes, at a cost linear in the graph.
   If dA = X A - A X, dS = M + M' with M = X S + (I - A) Y, and dc = X c + (I - A) z, then with T the inverse of I - A,
   dK = X K + K X' + Y T' + T Y' and dm = X m + z. Those vanish where the rows of X, Y and z do. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Recursion Numbers Moments Polynomials Symbolic Derivatives.
From GbnSym Require Import Identities Along.
Import ListNotations.

Section Algebra.
  Variables (n : nat) (A : array).
  Hypothesis Acyclic : acyclic n A.

  Definition apply_to (M : array) (x : nat -> R) (i : nat) : R := sum n (fun p => M i p * x p).

  Lemma full_step s i : (i < n)%nat -> propagate n A s i = s i + apply_to A (propagate n A s) i.
  Proof.
    intros L. rewrite propagate_step by exact L. f_equal. symmetry. apply sum_prefix; [lia |]. intros p Hp.
    rewrite Acyclic by exact Hp. ring.
  Qed.

  Lemma full_unique s x : (forall i, (i < n)%nat -> x i = s i + apply_to A x i) -> forall i, (i < n)%nat ->
    propagate n A s i = x i.
  Proof.
    intros H. apply propagate_unique. intros i L. rewrite H by exact L. f_equal. apply sum_prefix; [lia |]. intros p Hp.
    rewrite Acyclic by exact Hp. ring.
  Qed.

  Lemma apply_twice M N x i : apply_to M (apply_to N x) i = sum n (fun p => sum n (fun q => M i q * N q p) * x p).
  Proof.
    unfold apply_to. rewrite (sum_ext n _ (fun q => sum n (fun p => M i q * (N q p * x p)))), sum_swap
      by (intros; now rewrite sum_scale).
    apply sum_ext. intros. rewrite Rmult_comm, <- sum_scale. apply sum_ext. intros. ring.
  Qed.

  Lemma apply_plus M x y i : apply_to M (fun p => x p + y p) i = apply_to M x i + apply_to M y i.
  Proof. unfold apply_to. rewrite <- sum_plus. apply sum_ext. intros. ring. Qed.

  Lemma apply_ext M x y i : (forall p, (p < n)%nat -> x p = y p) -> apply_to M x i = apply_to M y i.
  Proof. intros H. apply sum_ext. intros. now rewrite H. Qed.

  Variables (X dA : array).
  Hypothesis Commutator : forall i j, (i < n)%nat -> (j < n)%nat ->
    dA i j = apply_to X (fun q => A q j) i - apply_to A (fun q => X q j) i.

  (* If the source s moves as X s + (I - A) z + r, then x = T s moves as X x + z + T r. *)
  Lemma moved_solution s ds z r : (forall i, (i < n)%nat -> ds i = apply_to X s i + (z i - apply_to A z i) + r i) ->
    forall i, (i < n)%nat ->
    propagate n A (fun i => ds i + apply_to dA (propagate n A s) i) i =
      apply_to X (propagate n A s) i + z i + propagate n A r i.
  Proof.
    intros H. set (x := propagate n A s). apply (full_unique _ (fun i => apply_to X x i + z i + propagate n A r i)).
    intros i L.
    assert (E : apply_to dA x i = apply_to X (apply_to A x) i - apply_to A (apply_to X x) i).
    { rewrite !apply_twice, <- sum_minus. apply sum_ext. intros p Lp. rewrite Commutator by assumption. unfold apply_to.
      ring. }
    rewrite H, E, !apply_plus, (full_step r), (apply_ext X x _ i (full_step s)), apply_plus by exact L. fold x. ring.
  Qed.
End Algebra.

Lemma derivative_of_sum m (f : nat -> R -> R) df : (forall p, (p < m)%nat -> derivable_pt_lim (f p) 0 (df p)) ->
  derivable_pt_lim (fun t => sum m (fun p => f p t)) 0 (sum m df).
Proof.
  induction m; intros H;
    [apply derivable_pt_lim_const | apply (derivable_pt_lim_plus (fun t => sum m (fun p => f p t))); auto].
Qed.

Section Derivative.
  Variables (n : nat) (A : valuation -> array) (theta delta : valuation) (dA : array).
  Hypothesis Acyclic : forall t, acyclic n (A t).
  Hypothesis Edges : forall i j, (i < n)%nat -> (j < n)%nat -> derivative (fun t => A t i j) theta delta (dA i j).

  Lemma derivative_of_propagate (s : valuation -> nat -> R) ds :
    (forall i, (i < n)%nat -> derivative (fun t => s t i) theta delta (ds i)) ->
    forall i, (i < n)%nat -> derivative (fun t => propagate n (A t) (s t) i) theta delta
      (propagate n (A theta) (fun i => ds i + apply_to n dA (propagate n (A theta) (s theta)) i) i).
  Proof.
    intros H i. induction i as [i IH] using lt_wf_ind. intros L.
    eapply derivable_pt_lim_ext; [intros t; symmetry; apply propagate_step, L |]. eapply same_slope.
    - refine (derivable_pt_lim_plus _ _ _ _ _ (H i L) (derivative_of_sum i _ _ _)). intros p Lp.
      exact (derivable_pt_lim_mult _ _ _ _ _ (Edges i p L ltac:(lia)) (IH p Lp ltac:(lia))).
    - cbv beta. rewrite (propagate_step n _ _ i L), at_start, sum_plus, Rplus_assoc. do 2 f_equal. symmetry.
      apply sum_prefix; [lia |].
      intros p Lp. replace (dA i p) with 0; [ring |].
      apply (uniqueness_limite (fct_cte 0) 0); [apply derivable_pt_lim_const |].
      eapply derivable_pt_lim_ext; [| apply (Edges i p); lia]. intros t. now apply Acyclic.
  Qed.
End Derivative.

(* The rows of X, Y and z, by coordinate. *)
Definition sparse_matrix := list (nat * list (nat * expr)).
Record change := { basis_change : sparse_matrix; noise_change : sparse_matrix; mean_change : sparse_matrix }.

Fixpoint at_index {X} (i : nat) (pairs : list (nat * X)) (otherwise : X) : X :=
  match pairs with [] => otherwise | (k, x) :: rest => if (k =? i)%nat then x else at_index i rest otherwise end.
Definition sparse_entry (M : sparse_matrix) (i j : nat) : expr := at_index j (at_index i M []) (Num 0).

Section Check.
  Variables (table : atoms) (field : assignment) (e : experiment) (c : change).
  Let net := model_of e.
  Let n := size net.
  Let N := symbolic table.
  Let rate_of (x : expr) : number poly :=
    rate (polynomials table) (expand table) field (read (rates (polynomials table) (expand table) field) x).

  Definition dense (f : nat -> nat -> number poly) := tabulate n (fun i => tabulate n (f i)).
  Definition times_table (P Q : list (list (number poly))) :=
    let columns := dense (fun j i => cell N Q i j) in dense (fun i j => inner N n (nth i P []) (nth j columns [])).

  (* A rate that is Zero is so at this theta alone, so the comparison is made apart. *)
  Definition is_rate_of (rate expected : number poly) : bool :=
    match rate with Zero => is_zero_number table expected | Known a =>
      is_zero_number table (add N expected (Known (scale (-1) a))) | Lost => false end.

  (* Only the ancestors of what is seen matter, but the test is of all. *)
  Definition check_change : bool :=
    let read_sparse M := dense (fun i j => read N (sparse_entry M i j)) in
    let '(X, Y, z) := (read_sparse (basis_change c), read_sparse (noise_change c), read_sparse (mean_change c)) in
    let '(A, noises, offsets) :=
      (edge_table net (read N), noise_table net (read N), dense (fun i _ => read N (intercept net i))) in
    let moved B Z := let (XB, AZ) := (times_table X B, times_table A Z) in
      dense (fun i j => add N (cell N XB i j) (minus N (cell N Z i j) (cell N AZ i j))) in
    let '(XA, AX, M, dc) := (times_table X A, times_table A X, moved noises Y, moved offsets z) in
    let (dA, dS) := (edge_table net rate_of, noise_table net rate_of) in
    forallb (fun i => forallb (fun j =>
      is_rate_of (cell N dA i j) (minus N (cell N XA i j) (cell N AX i j)) &&
        is_rate_of (cell N dS i j) (add N (cell N M i j) (cell N M j i))) (seq 0 n) &&
      implb (with_means e) (is_rate_of (rate_of (intercept net i)) (cell N dc i 0))) (seq 0 n) &&
    forallb (fun i => forallb (fun M => if at_index i M [] then true else false) [basis_change c; noise_change c;
      mean_change c])
      (flat_map (select net) (patterns e)).

  Variables (theta : valuation) (rho : positive -> R).
  Hypothesis Valid : valid theta rho table.
  Let rel := fun f : valuation -> R => is_value rho (f theta).
  Let Tracks : tracks N rel :=
    with_values_tracks (polynomials table) _ _ _ (polynomials_approximate _ _ _ Valid) (expand_sound _ _ _ Valid).

  Lemma holds_dense (F : valuation -> array) f : (forall i j, holds N rel (fun t => F t i j) (f i j)) ->
    holds_table N rel F (dense f).
  Proof.
    intros H. apply holds_tabulate. intros i j. rewrite nth_tabulate. destruct (j <? n)%nat; [apply H | exact I].
  Qed.

  Lemma holds_times F G P Q : holds_table N rel F P -> holds_table N rel G Q ->
    holds_table N rel (fun t i j => apply_to n (F t) (fun q => G t q j) i) (times_table P Q).
  Proof.
    intros HF HG. apply holds_dense. intros i j. apply (holds_inner _ _ Tracks n (fun t => F t i) (fun t q => G t q j));
      [apply HF |].
    apply (holds_dense (fun t j q => G t q j)). intros. apply HG.
  Qed.

  Lemma is_rate_of_sound x f expected : holds N rel f expected -> is_rate_of (rate_of x) expected = true ->
    derivative (fun t => eval t x) theta (direction field theta) (f theta).
  Proof.
    assert (Z : forall g y, holds N rel g y -> is_zero_number table y = true -> g theta = 0).
    { intros g [] H; try easy. rewrite <- H. now apply (vanishes_sound theta). }
    pose proof (holds_read _ _
      (rates_track _ _ field _ _ (polynomials_approximate _ _ _ Valid) (expand_sound _ _ _ Valid)) x) as H.
    unfold rate_of. intros F E. apply rate_sound in H as (s & D & S); destruct (rate _ _ _ _) as [| a |]; try easy;
      simpl in S.
    - now rewrite (Z _ _ F E), <- S.
    - apply (Z (fun t => f t + - s)) in E; [now replace (f theta) with s by lra |].
      apply (holds_add _ _ Tracks _ _ _ _ F).
      unfold holds, rel, is_value. rewrite value_scale, S, Q2R_Z. ring.
  Qed.

  Lemma change_keeps f : well_formed net -> check_change = true -> In f (flat_map (moments_of e) (patterns e)) ->
    derivative f theta (direction field theta) 0.
  Proof.
    intros W [H Seen]%andb_prop F. rewrite forallb_forall in H, Seen.
    pose proof (fun t => well_formed_acyclic net t W) as Acyclic.
    set (real M := fun t i j => eval t (sparse_entry M i j)). set (X := real (basis_change c)).
    set (Y := real (noise_change c)). set (z := real (mean_change c)).
    assert (Sparse : forall M, holds_table N rel (real M) (dense (fun i j => read N (sparse_entry M i j))))
      by (intros; apply holds_dense; intros; now apply holds_read).
    pose proof (holds_edges _ _ Tracks net) as HA. set (moved (B Z : valuation -> array) t i j :=
      apply_to n (X t) (fun q => B t q j) i + (Z t i j - apply_to n (edges net t) (fun q => Z t q j) i)).
    assert (Moved : forall B P M, holds_table N rel B P -> holds_table N rel (moved B (real M)) (dense (fun i j =>
      add N (cell N (times_table (dense (fun i j => read N (sparse_entry (basis_change c) i j))) P) i j)
        (minus N (cell N (dense (fun i j => read N (sparse_entry M i j))) i j)
           (cell N (times_table (edge_table net (read N)) (dense (fun i j => read N (sparse_entry M i j)))) i j))))).
    { intros B P M HB. apply holds_dense. intros i j. apply holds_add, holds_minus; auto;
        [apply (holds_times X B) | apply Sparse | apply (holds_times (edges net) (real M))]; unfold X; auto. }
    set (A := edges net theta).
    set (dA i j := apply_to n (X theta) (fun q => A q j) i - apply_to n A (fun q => X theta q j) i).
    set (M := moved (innovations net) Y). set (delta := direction field theta).
    assert (Rates : forall i j, (i < n)%nat -> (j < n)%nat ->
      derivative (fun t => edges net t i j) theta delta (dA i j) /\
      derivative (fun t => innovations net t i j) theta delta (M theta i j + M theta j i)).
    { intros i j Li Lj. specialize (H i ltac:(apply in_seq; lia)). apply andb_prop in H as [H _].
      rewrite forallb_forall in H.
      specialize (H j ltac:(apply in_seq; lia)). apply Nat.ltb_lt in Li, Lj. apply andb_prop in H as [HE HS].
      unfold cell at 1, edge_table at 1, table_of in HE. unfold cell at 1, noise_table at 1, table_of in HS.
      fold n in HE, HS. rewrite nth_tabulate, Li, nth_tabulate, Lj in HE, HS. split.
      - revert HE. apply (is_rate_of_sound _ (fun t =>
          apply_to n (X t) (fun q => edges net t q j) i - apply_to n (edges net t) (fun q => X t q j) i)).
        apply holds_minus; auto; [apply (holds_times X (edges net)) | apply (holds_times (edges net) X)]; unfold X;
          auto.
      - revert HS. apply (is_rate_of_sound _ (fun t => M t i j + M t j i)).
        apply holds_add; auto; apply Moved, holds_innovations, Tracks. }
    pose proof (derivative_of_propagate n (edges net) theta delta dA Acyclic (fun i j Li Lj => proj1 (Rates i j Li Lj)))
      as Propagate.
    pose proof (moved_solution n A (Acyclic theta) (X theta) dA (fun _ _ _ _ => eq_refl)) as Solution.
    apply in_flat_map in F as (pattern & P & F).
    assert (Still : forall i, In i (select net pattern) -> (i < n)%nat /\ (forall x, apply_to n (X theta) x i = 0) /\
      forall j, Y theta i j = 0 /\ z theta i j = 0).
    { intros i I. split; [apply in_map_iff in I as ([k x] & <- & [I%in_combine_l%in_seq _]%filter_In); apply I |].
      specialize (Seen i ltac:(apply in_flat_map; eauto)). unfold X, Y, z, real, sparse_entry, apply_to.
      cbn [forallb] in Seen.
      destruct (at_index i (basis_change c) []), (at_index i (noise_change c) []), (at_index i (mean_change c) []);
        try discriminate.
      simpl. rewrite Q2R_0. split; [intros; apply sum_zero; intros; ring | auto]. }
    assert (Nothing : forall r i, (forall k, (k < n)%nat -> r k = 0) -> propagate n A r i = 0).
    { intros r i Z. rewrite propagate_reach. apply sum_zero. intros k L. rewrite Z by exact L. ring. }
    apply in_app_or in F as [([i j] & <- & [(Li & Xi & Yi)%Still (Lj & Xj & Yj)%Still]%in_prod_iff)%in_map_iff | F].
    - set (G := cross n A (innovations net theta) j). set (U k := propagate n A (fun p => Y theta k p) j).
      eapply same_slope.
      + apply (Propagate (fun t => cross n (edges net t) (innovations net t) j) (fun k =>
          apply_to n (X theta) G k + (U k - apply_to n A U k))); [| exact Li].
        intros k Lk. eapply same_slope;
          [apply (Propagate (fun t p => innovations net t p k)); [intros p Lp; now apply Rates | exact Lj] |].
        fold A. rewrite (Solution _ _ (fun p => Y theta p k) (M theta k)), Xj, (proj1 (Yj k))
          by (reflexivity || exact Lj).
        rewrite !Rplus_0_l. unfold G, U, cross, apply_to. rewrite !propagate_reach.
        rewrite (sum_ext n (fun p => X theta k p * _) (fun q =>
          sum n (fun p => X theta k q * (reach n A j p * innovations net theta p q))))
          by (intros; now rewrite propagate_reach, sum_scale).
        rewrite (sum_ext n (fun p => A k p * _) (fun q => sum n (fun p => A k q * (reach n A j p * Y theta q p))))
          by (intros; now rewrite propagate_reach, sum_scale).
        rewrite (sum_swap n n (fun q p => X theta k q * _)), (sum_swap n n (fun q p => A k q * _)), <- sum_minus,
          <- sum_plus.
        apply sum_ext. intros p _. unfold M, moved, apply_to.
        rewrite Rmult_plus_distr_l, Rmult_minus_distr_l, <- !sum_scale.
        f_equal; [| f_equal]; apply sum_ext; intros q _; [rewrite (innovations_symmetric net theta q p) | fold A]; ring.
      + fold A G. rewrite (Solution G _ U (fun _ => 0)), Xi, Nothing by (auto; intros; ring). unfold U.
        rewrite Nothing; [ring | intros; apply Yi].
    - destruct (with_means e); [| easy]. apply in_map_iff in F as (i & <- & (Li & Xi & Yi)%Still). eapply same_slope.
      + apply (Propagate (fun t i => eval t (intercept net i)) (fun k =>
          moved (fun t i _ => eval t (intercept net i)) z theta k O)); [| exact Li].
        intros k Lk. specialize (H k ltac:(apply in_seq; lia)). apply andb_prop in H as [_ H]. revert H.
        apply (is_rate_of_sound _ (fun t => moved _ z t k O)), Moved, holds_dense. intros. now apply holds_read.
      + fold A. rewrite (Solution _ _ (fun k => z theta k O) (fun _ => 0)), Xi, Nothing, (proj2 (Yi O))
          by (auto; intros; unfold moved; fold A; ring). ring.
  Qed.
End Check.

Lemma check_change_sound es field e c theta f : well_formed (model_of e) -> Forall (defined theta) es ->
  check_change (atoms_of es) field e c = true -> In f (flat_map (moments_of e) (patterns e)) ->
    derivative f theta (direction field theta) 0.
Proof. intros W (rho & _ & V)%(atoms_valid _ _ (fun _ => 0)). now apply (change_keeps _ _ _ _ _ rho). Qed.

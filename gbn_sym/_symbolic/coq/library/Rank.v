(* The rank of a conditional covariance is that of the joint block, less that of what is given. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Recursion Numbers Moments Rows Point Admissible Projection.
From GbnSym Require Import Separation Columns Bounds.
Import ListNotations.

Lemma dot_app (f : nat -> R) a b : forall x y, length x = length a ->
  dot (map f (a ++ b)) (x ++ y) = dot (map f a) x + dot (map f b) y.
Proof.
  induction a; intros [] y; try discriminate; simpl; [intros; ring |]. intros [= L]. rewrite IHa by exact L. ring.
Qed.

Section Gram.
  Variables (n : nat) (S : array) (v : nat -> vector) (M : array) (C basis : list nat).
  Hypotheses (Symmetric : symmetric S) (Positive : semidefinite n S) (Gram : forall i j, M i j = form n S (v i) (v j)).
  Hypotheses (Inside : incl basis C) (Regular : independent_columns M basis basis).
  Notation "<< x , y >>" := (form n S x y).

  Lemma row_times i js x : dot (map (M i) js) x = <<v i, mix v js x>>.
  Proof. rewrite form_mix. f_equal. apply map_ext, Gram. Qed.

  (* If y is orthogonal to what is given, a row of M and of its complement act alike on it. *)
  Lemma complement_row l i js x w : incl basis l -> length x = length js ->
    (forall c, In c l -> dot (map (M c) (js ++ basis)) (x ++ w) = 0) ->
    dot (map (conditional M l i) js) x = dot (map (M i) (js ++ basis)) (x ++ w).
  Proof.
    intros I L Z. destruct (residual_exists n S Symmetric Positive v l (v i)) as [e E].
    rewrite (map_ext _ _ (conditional_residual n S Symmetric Positive v M l Gram i e E)), row_times, form_symmetric
      by exact Symmetric.
    rewrite (residual_alike _ _ _ _ _ _ _ E) by (intros c H%Z; now rewrite form_symmetric, <- row_times).
    rewrite form_symmetric, form_mix, dot_app, <- (form_mix n S e v basis) by assumption.
    rewrite (span_least _ v basis (orthogonal_subspace n S e) (fun c H => proj2 E c (I c H)) _ (mix_span v basis w)).
    ring.
  Qed.

  Lemma joint_independent l rows is js : incl basis l -> incl (is ++ l) rows ->
    independent_columns (conditional M l) is js -> independent_columns M rows (js ++ basis).
  Proof.
    intros I R H z [L Z]. rewrite <- (firstn_skipn (length js) z) in *. rewrite !app_length in L.
    assert (Lx : length (firstn (length js) z) = length js) by (rewrite firstn_length, skipn_length in *; lia).
    generalize dependent (firstn (length js) z). generalize dependent (skipn (length js) z). intros w x L Z Lx.
    assert (X : Forall (eq 0) x).
    { apply H. split; [exact Lx |]. intros i Hi. rewrite (complement_row l i js x w); auto 6 using in_or_app. }
    apply Forall_app. split; [exact X |]. apply Regular. split; [lia |]. intros c Hc.
    specialize (Z c ltac:(auto using in_or_app)). rewrite dot_app, (dot_zero _ _ X) in Z by exact Lx. lra.
  Qed.

  Lemma complement_independent is js : independent_columns M (is ++ basis) (js ++ basis) ->
    independent_columns (conditional M basis) is js.
  Proof.
    intros H x [L Z]. destruct (residual_exists n S Symmetric Positive v basis (mix v js x)) as (e & E & O).
    apply (fun E => has_sum _ (span_subspace v basis) (-2) (fun k => e k - mix v js x k) _ _ E E) in E;
      [| intros; ring].
    apply span_mix in E as (w & Lw & E).
    assert (Given : forall c, In c basis -> dot (map (M c) (js ++ basis)) (x ++ w) = 0).
    { intros c I. rewrite dot_app, !row_times, <- (O c I), (form_symmetric n S e) by assumption.
      rewrite (form_right n S 1 _ e (mix v js x) (mix v basis w)); [ring | intros; rewrite <- E; ring]. }
    apply (Forall_app _ x w), H. split; [rewrite !app_length; lia |]. intros i [I | I]%in_app_or; [| auto].
    rewrite <- (complement_row basis); auto using incl_refl.
  Qed.

  Lemma basis_suffices i j : rank_at_most M C C (length basis) -> conditional M C i j = conditional M basis i j.
  Proof.
    intros H. pose proof (conditional_residual n S Symmetric Positive v M) as Residual.
    destruct (residual_exists n S Symmetric Positive v basis (v i)) as [e E]. rewrite (Residual basis Gram i e E).
    apply (Residual C Gram).
    split; [apply (span_least _ v basis (span_subspace v C)); [auto using span_member | apply E] |].
    intros c I. destruct (residual_exists n S Symmetric Positive v basis (v c)) as [r R].
    rewrite (residual_alike _ _ _ _ _ _ _ R (proj2 E)). apply null_vector; auto.
    rewrite <- (residual_alike _ _ _ _ _ _ _ R (proj2 R)), <- (Residual basis Gram c r R).
    destruct (Req_dec (conditional M basis c c) 0) as [| N]; [assumption | exfalso].
    apply (Nat.nle_succ_diag_l (length basis)), (H ([c] ++ basis)); [now apply incl_cons |].
    apply (joint_independent basis C [c]); [apply incl_refl | now apply incl_cons |].
    intros [| a []] [L Z]; try discriminate. specialize (Z c (or_introl eq_refl)). simpl in Z. repeat constructor. nra.
  Qed.
End Gram.

Definition cell_at (N : numbers) (x : number (carrier N)) : option (carrier N) :=
  match x with Known a => Some a | _ => None end.

Definition is_minor (net : network) (p : point) (rows columns : list nat) : bool :=
  let table := covariance_table (arithmetic_at p) net rows columns in
  let block := map (fun i => map (fun j => cell _ table j i) columns) rows in
  (length rows =? length columns)%nat && forallb (forallb (fun x => negb (is_Lost x))) block &&
  has_full_rank (numbers_at p) (length columns) (map (fun r => of_dense _ 0 (map (cell_at (numbers_at p)) r)) block).

Lemma is_minor_sound net p rows columns : is_minor net p rows columns = true ->
  nonzero_minor (K net (valuation_of p)) rows columns.
Proof.
  intros [[L%Nat.eqb_eq Known]%andb_prop H]%andb_prop. split; [exact L |].
  destruct (numbers_at_sound p) as (near & A & V).
  revert H. apply (has_full_rank_sound _ near A). rewrite map_map. intros r (i & <- & I)%in_map_iff.
  exists (map (K net (valuation_of p) i) columns). split; [now apply (in_map (fun i => map (K net _ i) columns)) |].
  rewrite <- (map_length (K net (valuation_of p) i) columns). apply of_dense_sound. rewrite map_map. apply Forall2_map.
  intros j J.
  rewrite forallb_forall in Known. specialize (Known _ (in_map _ _ _ I)). rewrite forallb_forall in Known.
  specialize (Known _ (in_map _ _ _ J)).
  pose proof (holds_covariance _ _ (with_values_tracks _ _ _ _ A V) net rows columns i j) as H.
  fold (arithmetic_at p) in H.
  cbv beta in Known. now destruct (cell _ _ j i); simpl in *.
Qed.

Section Verdicts.
  Variables (net : network) (q : query) (p : point).
  Let a := select net (first q).
  Let b := select net (second q).
  Let c := select net (given q).
  Let gram theta := fun i j => recursion_form (size net) (edges net theta) _ i j (innovations_symmetric net theta).

  (* At the point: `basis` spans what is given, and with it these rows and columns have a nonzero minor. *)
  Record minor := { basis_of : list nat; given_bound : bound; minor_rows : list nat; minor_columns : list nat }.

  Definition check_minor (m : minor) : bool :=
    within (basis_of m) c && within (minor_rows m) a && within (minor_columns m) b &&
      is_minor net p (basis_of m) (basis_of m) &&
    check_bound net p c c (given_bound m) && (bound_of (given_bound m) =? length (basis_of m))%nat &&
    is_minor net p (minor_rows m ++ basis_of m) (minor_columns m ++ basis_of m).

  Lemma check_minor_sound m : admissible net (valuation_of p) -> check_minor m = true ->
    has_minor net q (length (minor_rows m)) (valuation_of p).
  Proof.
    intros A [[[[[[C%within_sound ?]%andb_prop ?]%andb_prop [_ R]%is_minor_sound]%andb_prop B]%andb_prop
      E%Nat.eqb_eq]%andb_prop [L M]%is_minor_sound]%andb_prop.
    apply (check_bound_sound _ _ _ _ _ _ A A) in B. rewrite E in B. rewrite independent_rank in R, M.
    destruct A as (_ & Pos & _).
    exists (minor_rows m), (minor_columns m). repeat split; auto using within_sound; [rewrite !app_length in L; lia |].
    erewrite map_ext; [apply independent_rank | intros i; apply map_ext; intros j].
    - exact (complement_independent _ _ _ _ _ (innovations_symmetric _ _) Pos (gram _) _ _ M).
    - exact (basis_suffices _ _ _ _ _ _ (innovations_symmetric _ _) Pos (gram _) C R i j B).
  Qed.

  (* A rank as large as a side needs no condition. *)
  Definition check_upper (nonsingular : list item) (joint : bound) (r : nat) : bool :=
    let basis := select net nonsingular in
    is_well_posed net q && is_admissible p net && is_minor net p basis basis &&
    if (Nat.min (length a) (length b) <=? r)%nat then true else
    within basis c && check_bound net p (a ++ c) (b ++ c) joint && (bound_of joint <=? r + length basis)%nat.

  Lemma check_upper_sound nonsingular joint r : check_upper nonsingular joint r = true ->
    well_posed net q /\ regular net nonsingular (valuation_of p) /\ forall theta s, regular net nonsingular theta ->
      has_minor net q s theta -> (s <= r)%nat.
  Proof.
    intros [[[W%is_well_posed_sound A%is_admissible_sound]%andb_prop M%is_minor_sound]%andb_prop H]%andb_prop.
    split; [exact W |]. split; [now split |].
    intros theta s (At & _ & R%independent_rank) (is & js & Ia & Ib & <- & -> & Ind%independent_rank).
    destruct (Nat.leb_spec (Nat.min (length a) (length b)) r) as [L | _].
    - eapply Nat.le_trans; [apply Nat.min_glb | exact L]; [| exact (columns_rank _ _ _ _ Ib Ind)].
      apply (few_columns (conditional (K net theta) c)). intros x [Lx Z]. apply Ind. split; auto.
    - apply andb_prop in H as [[C%within_sound B]%andb_prop L%Nat.leb_le].
      apply (check_bound_sound _ _ _ _ _ _ A At) in B.
      apply (joint_independent _ _ _ _ _ (innovations_symmetric _ _) (proj1 (proj2 At)) (gram _) R c (a ++ c)) in Ind;
        auto using incl_app_app, incl_refl.
      apply B in Ind; [rewrite app_length in Ind; lia | now apply incl_app_app].
  Qed.

  Lemma by_rank nonsingular joint m r :
    check_upper nonsingular joint r && check_minor m && (length (minor_rows m) =? r)%nat = true ->
      has_rank net q nonsingular r.
  Proof.
    intros [[(W & R & U)%check_upper_sound M]%andb_prop <-%Nat.eqb_eq]%andb_prop. split; [exact W |].
    split; [| exact U].
    exists (valuation_of p). split; [exact R | apply check_minor_sound; [apply R | exact M]].
  Qed.

  Lemma by_rank_zero nonsingular joint : check_upper nonsingular joint 0 = true -> independent net q nonsingular.
  Proof.
    intros (W & R & U)%check_upper_sound. split; [exact W |]. split; [eauto |]. intros theta T i j I J.
    destruct (Req_dec (conditional (K net theta) c i j) 0) as [| N]; [assumption | exfalso].
    apply (Nat.nle_succ_0 0), (U theta _ T).
    exists [i], [j]. repeat split; auto using incl_cons, incl_nil_l. intros [| x []] L Z; try discriminate.
    specialize (Z _ (or_introl eq_refl)). simpl in Z. repeat constructor. fold c in Z. nra.
  Qed.

  Lemma by_minor m : is_well_posed net q && is_admissible p net && check_minor m &&
    (length (minor_rows m) =? 1)%nat = true -> dependent net q.
  Proof.
    intros [[[W%is_well_posed_sound A%is_admissible_sound]%andb_prop M%(check_minor_sound _ A)]%andb_prop
      L%Nat.eqb_eq]%andb_prop.
    split; [exact W |]. exists (valuation_of p). split; [exact A |]. intros Z. rewrite L in M.
    destruct M as ([| i []] & [| j []] & I & J & ? & ? & Rank); try discriminate. specialize (Rank [1] eq_refl).
    assert (X : Forall (eq 0) [1]); [apply Rank | inversion X; lra]. intros row [<- | []]. simpl.
    rewrite Z; [ring | |]; auto using in_eq.
  Qed.
End Verdicts.

(* Vector fields that keep the moments, and the verdicts that they give. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Numbers Moments Polynomials Symbolic Rows Point Admissible.
From GbnSym Require Import Identities Along Jacobian Rebasing.
Import ListNotations.

(* With a change of basis for each experiment, no moment need be expanded. *)
Record gauge := { field_of : assignment; changes : option (list change) }.

Definition is_still (table : atoms) (field : assignment)
  (x : number (element (rates (polynomials table) (expand table) field))) : bool :=
  is_zero_number table (rate (polynomials table) (expand table) field x).

Lemma is_still_sound es field theta f x : Forall (defined theta) es ->
  (forall rel, tracks (rates (polynomials (atoms_of es)) (expand (atoms_of es)) field) rel -> holds _ rel f x) ->
  is_still (atoms_of es) field x = true -> derivative f theta (direction field theta) 0.
Proof.
  intros (rho & _ & V)%(atoms_valid _ _ (fun _ => 0)) H. unfold is_still.
  specialize (H _ (rates_track _ _ field _ _ (polynomials_approximate _ _ _ V) (expand_sound _ _ _ V))). intros Z.
  apply rate_sound in H as (s & D & S); destruct (rate _ _ _ x); try easy; simpl in S.
  - now subst.
  - apply (vanishes_sound _ _ _ _ V) in Z. unfold is_value in S. now rewrite <- Z, S.
Qed.

Definition check_gauge (d : design) (targets kept : list expr) (g : gauge) : bool :=
  let table := atoms_of (all_formulas d (targets ++ map snd (field_of g))) in
  let N := rates (polynomials table) (expand table) (field_of g) in
  forallb (fun e => is_still table (field_of g) (read N e)) kept &&
  match changes g with
  | Some each => all_pairs (check_change table (field_of g)) d each
  | None => forallb (is_still table (field_of g)) (moment_list N d)
  end.

Lemma check_gauge_sound d targets kept g : well_designed d -> check_gauge d targets kept g = true ->
  Forall (keeps d targets (field_of g)) (moments d ++ map (fun e p => eval p e) kept).
Proof.
  intros W [Kept H]%andb_prop. apply Forall_app. split.
  2: { apply Forall_map. revert Kept. apply forallb_Forall. intros e _ E theta D%allowed_defined. revert E.
       apply is_still_sound; auto using holds_read. }
  apply Forall_forall. intros f F theta D%allowed_defined. destruct (changes g) as [each |].
  - apply in_flat_map in F as (e & E & F).
    unfold well_designed in W. rewrite Forall_forall in W. destruct (W _ E) as [Formed _].
    destruct (all_pairs_In _ _ _ _ H E) as [c C]. exact (check_change_sound _ _ _ _ _ _ Formed D C F).
  - apply (In_nth _ _ (fun _ => 0)) in F as (k & L & <-).
    eapply is_still_sound; [exact D | intros rel T; apply holds_nth, holds_moments, T |]. now apply forallb_nth.
Qed.

Definition moves_target (p : point) (field : assignment) (e : expr) : bool :=
  is_known_nonzero _ (rate _ _ field (read (rates (numbers_at p) (value_at p) field) e)).

(* The first of the gauges that moves a target is the one that is checked. *)
Lemma by_gauge d targets p gauges :
  match find (fun g => existsb (moves_target p (field_of g)) targets) gauges with
  | Some g => is_well_designed d && is_allowed p d (targets ++ map snd (field_of g)) && check_gauge d targets [] g
  | None => false
  end = true -> not_identifiable d targets.
Proof.
  destruct (find _ _) as [g |] eqn:F; [| discriminate]. apply find_some in F as [_ (e & I & M)%existsb_exists].
  intros [[W%is_well_designed_sound A]%andb_prop G%(check_gauge_sound _ _ _ _ W)]%andb_prop.
  split; [exact W |]. exists (field_of g). split; [now apply Forall_app in G |].
  destruct (numbers_at_sound p) as (near & N & V).
  pose proof (holds_read _ _ (rates_track _ _ (field_of g) _ _ N V) e) as H. unfold moves_target in M.
  apply rate_sound in H as (s & D & S); destruct (rate _ _ _ _); try easy.
  exists (valuation_of p), e, s. split; [now apply is_allowed_sound |]. repeat split; auto.
  exact (is_nonzero_sound _ _ _ _ N S M).
Qed.

Definition field_row (p : point) (parameters : list string) (field : assignment) :
  list (option (option (carrier (numbers_at p)))) :=
  map (fun x => let e := lookup x field (Num 0) in if is_zero e then Some None else option_map Some (value_at p e))
    parameters.

Lemma by_gauges d parameters (targets : list expr) p picked gauges :
  let rows := map (field_row p parameters) (map field_of gauges) in
  is_well_designed d && (if targets then false else true) &&
    is_allowed p d (targets ++ map snd (concat (map field_of gauges))) &&
  forallb (check_gauge d targets targets) gauges && forallb (forallb is_some) rows &&
  check_jacobian d parameters p picked
    (map (fun r => of_dense _ 0 (map (fun x => match x with Some a => a | None => None end) r)) rows) = true ->
  targets_locally_identifiable d parameters targets.
Proof.
  intros rows [[[[[W%is_well_designed_sound T]%andb_prop A]%andb_prop G]%andb_prop Known]%andb_prop H]%andb_prop.
  split; [exact W |]. split; [now destruct targets |]. exists (map field_of gauges). rewrite forallb_forall in G, Known.
  split.
  { intros f (g & <- & I)%in_map_iff. auto using check_gauge_sound. }
  destruct (numbers_at_sound p) as (near & N & V). exists (valuation_of p).
  eapply (check_jacobian_sound _ _ _ _ _ _ _ N V) in H as (J & H);
    [exists J; split; [now apply is_allowed_sound | exact H] |].
  intros r (cells & <- & I)%in_map_iff. specialize (Known _ I). apply in_map_iff in I as (f & <- & I).
  exists (map (direction f (valuation_of p)) parameters).
  split; [now apply (in_map (fun g => map (direction g _) parameters)) |].
  rewrite <- (map_length (direction f (valuation_of p))). apply of_dense_sound. unfold field_row. rewrite map_map.
  apply Forall2_map. intros x X.
  rewrite forallb_forall in Known. specialize (Known _ (in_map _ _ _ X)). cbv beta zeta in *.
  destruct (is_zero _) eqn:Z; [now apply is_zero_sound |]. destruct (value_at p _) eqn:E; [now apply V | discriminate].
Qed.

(* A minor is zero by a cut, and a sum of terms by expanding it. One that is not zero at a point refutes nesting. *)
From Coq Require Import Bool String List QArith Reals Lia.
From GbnSym Require Import Network Claims Constraints Sums Numbers Moments Symbolic Point Admissible Columns.
From GbnSym Require Import Identities Bounds Rank Observed.
Import ListNotations.

Definition is_seen (o : observation) (k : nat) (a : coordinate) : bool :=
  existsb (fun b => String.eqb (fst a) (fst b) && (snd a =? snd b)%nat) (nth k (seen o) []).
Definition sees (o : observation) (m : moment) : bool :=
  match m with Cov k a b => is_seen o k a && is_seen o k b | Expected k a => means_count o && is_seen o k a end.

Lemma sees_sound o m : sees o m = true -> is_observed o m.
Proof.
  assert (S : forall k a, is_seen o k a = true -> In a (nth k (seen o) [])).
  { intros k [] ([] & I & [E%String.eqb_eq F%Nat.eqb_eq]%andb_prop)%existsb_exists. simpl in E, F. now subst. }
  destruct m; intros []%andb_prop; split; auto.
Qed.

Definition coordinates_in (m : moment) : list coordinate := match m with Cov _ a b => [a; b] | Expected _ a => [a] end.

Definition sum_of_terms (N : arithmetic) (nets : list network) (p : list (Q * list moment)) : number (element N) :=
  let x := stand_ins N nets (flat_map coordinates_in (flat_map snd p)) in
  fold_right (fun term => add N (fold_right (fun m => mul N (x m)) (read N (Num (fst term))) (snd term))) Zero p.

Lemma holds_terms N rel nets p : tracks N rel ->
  holds N rel (fun t => real_sum (moment_value nets t) p) (sum_of_terms N nets p).
Proof.
  intros T. unfold sum_of_terms, real_sum. generalize (flat_map coordinates_in (flat_map snd p)). intros wanted.
  induction p as [| [c ms] p IH]; [now intros t |]. cbn [fold_right fst snd]. apply holds_add; auto.
  induction ms; cbn [fold_right]; [exact (holds_read N rel T (Num c)) | apply holds_mul; auto using holds_stand_ins].
Qed.

Lemma minor_places nets theta k rows columns (net := network_at nets k) :
  satisfies (moment_value nets theta) (Minor k rows columns) <->
  ~ independent_columns (K net theta) (map (place net) rows) (map (place net) columns).
Proof.
  rewrite <- independent_rank, map_length, map_map.
  erewrite (map_ext _ _ (fun a => map_map (place net) (K net theta (place net a)) columns)). reflexivity.
Qed.

Definition check_constraint (nets : list network) (p : point) (table : atoms) (c : constraint) (cut : option bound) :=
  match c, cut with
  | Minor k rows columns, Some b =>
    let net := network_at nets k in
    (k <? length nets)%nat && (bound_of b <? length columns)%nat &&
    check_bound net p (map (place net) rows) (map (place net) columns) b
  | Terms terms, None => is_zero_number table (sum_of_terms (symbolic table) nets terms)
  | _, _ => false
  end.

Lemma check_constraint_sound nets p c cut theta : has_law nets (valuation_of p) -> has_law nets theta ->
  check_constraint nets p (atoms_of (flat_map formulas nets)) c cut = true -> satisfies (moment_value nets theta) c.
Proof.
  intros Source A. destruct c as [k rows columns | terms], cut as [b |]; try discriminate.
  - intros [[Lk%Nat.ltb_lt L%Nat.ltb_lt]%andb_prop B]%andb_prop. apply minor_places. intros Ind.
    apply (check_bound_sound _ _ _ _ _ theta) in B;
      [| now apply (proj1 (Forall_nth _ _) Source) | now apply (proj1 (Forall_nth _ _) A)].
    apply B in Ind; [rewrite map_length in Ind; lia | apply incl_refl].
  - apply (is_zero_number_sound _ theta (fun t => real_sum (moment_value nets t) terms) _ (has_law_defined _ _ A)).
    intros rel. apply holds_terms.
Qed.

Definition check_constraints (nets : list network) (o : observation) (cs : list constraint) (p : point)
    (cuts : list (option bound)) : bool :=
  let table := atoms_of (flat_map formulas nets) in
  is_well_observed nets o && forallb (is_admissible p) nets &&
  all_pairs (fun c cut => is_square c && forallb (sees o) (moments_in c) && check_constraint nets p table c cut)
    cs cuts.

Lemma by_vanishing nets o cs p cuts : check_constraints nets o cs p cuts = true -> implies nets o cs.
Proof.
  intros [[W%is_well_observed_sound A%has_law_sound]%andb_prop H]%andb_prop. split; [exact W |]. split; [eauto |].
  intros c I. destruct (all_pairs_In _ _ _ _ H I) as [cut [[S O]%andb_prop C]%andb_prop].
  repeat split; [exact S | | eauto using check_constraint_sound]. revert O. apply forallb_Forall. auto using sees_sound.
Qed.

Definition is_violated (nets : list network) (p : point) (c : constraint) : bool :=
  match c with
  | Minor k rows columns =>
    let net := network_at nets k in is_minor net p (map (place net) rows) (map (place net) columns)
  | Terms terms => is_known_nonzero (numbers_at p) (sum_of_terms (arithmetic_at p) nets terms)
  end.

Lemma is_violated_sound nets p c : is_violated nets p c = true -> ~ satisfies (moment_value nets (valuation_of p)) c.
Proof.
  destruct c as [k rows columns | terms].
  - intros [_ M%independent_rank]%is_minor_sound S%minor_places. auto.
  - apply (known_nonzero p (fun t => real_sum (moment_value nets t) terms)). intros rel. apply holds_terms.
Qed.

Lemma satisfies_ext one other c : (forall m, In m (moments_in c) -> one m = other m) ->
  satisfies other c -> satisfies one c.
Proof.
  destruct c as [k rows columns | terms]; simpl; intros E.
  - erewrite map_ext_in; [exact (fun H => H) |]. intros a A. apply map_ext_in. intros b B. symmetry.
    apply E, in_flat_map. eauto using in_map.
  - intros H. etransitivity; [clear H | exact H]. induction terms as [| [q ms] terms IH]; simpl in *; [reflexivity |].
    f_equal; [clear IH | auto using in_or_app]. induction ms; simpl in *; [reflexivity |]. f_equal; auto.
Qed.

Lemma by_violation inner outer o c p q cut :
  is_well_observed inner o && forallb (is_admissible p) inner && is_violated inner p c &&
  check_constraints outer o [c] q [cut] = true -> not_nested inner outer o c.
Proof.
  intros [[[W%is_well_observed_sound A%has_law_sound]%andb_prop V%is_violated_sound]%andb_prop
    H%by_vanishing]%andb_prop.
  split; [exact W |]. split; [exact H |]. exists (valuation_of p). split; [exact A |]. split; [exact V |].
  intros theta B Same. destruct H as (_ & _ & H), (H c (in_eq _ _)) as (_ & O & S). rewrite Forall_forall in O.
  apply V, (satisfies_ext _ (moment_value outer theta)); auto.
Qed.

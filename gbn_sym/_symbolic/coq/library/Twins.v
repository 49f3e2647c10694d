(* A map g keeps the moments. Near one point, each value and its image are admissible, and differ in a target.
   A polynomial is not zero all along the path from that point to one where it is not, so it misses some of these. *)
From Coq Require Import Bool String List QArith Reals Lra.
From GbnSym Require Import Network Claims Sums Numbers Symbolic Substitution Point Admissible Identities.
From GbnSym Require Import Rational Generic Interior.
Import ListNotations.

(* The Lyapunov matrices of p serve for its image too. *)
Definition check_twins (d : design) (targets : list expr) (p : point) (g : assignment) : bool :=
  let es := all_formulas d targets in
  let u := uses_of es in
  is_well_designed d && are_defined p es && are_tame es && forallb (has_ratios es) (map model_of d) &&
  is_allowed_nearby u p [] (lyapunov p) d targets && is_allowed_nearby u p g (lyapunov p) d targets &&
  are_defined_nearby u p g es && same_moments_after (atoms_of (es ++ map (substitute g) es)) d [] [g] &&
  existsb (fun e => are_defined_nearby u p [] [Call Inv (e + negative (substitute g e))]) targets.

Lemma by_twins d targets p g : check_twins d targets p g = true -> not_globally_identifiable d targets.
Proof.
  intros [[[[[[[[W Source%are_defined_sound]%andb_prop Tame]%andb_prop Ratios]%andb_prop A]%andb_prop A']%andb_prop
    D]%andb_prop Same]%andb_prop (e & I & Differ)%existsb_exists]%andb_prop.
  split; [now apply is_well_designed_sound |]. split.
  { destruct (allowed_nearby _ _ (valuation_of p) Source _ _ _ _ A) as (r & R & H). eexists. apply (H (r / 2)). lra. }
  intros condition P (target & T%allowed_defined & N).
  apply (nonzero_nearby _ _ _ Source Tame Ratios _ _ P T) in N.
  apply (allowed_nearby _ _ target Source) in A, A'. apply (substituted_nearby _ _ target Source) in D.
  apply (defined_nearby _ _ target Source) in Differ.
  destruct (nearby_both _ _ N (nearby_both _ _ A (nearby_both _ _ A' (nearby_both _ _ D Differ)))) as (r & R & H).
  clear N A A' D Differ. destruct (H (r / 2)) as (N & A & A' & D & Differ); [lra |].
  set (theta := path _ _ _ (r / 2)) in *. change (image [] theta) with theta in *. clearbody theta.
  exists theta, (image g theta). do 3 (split; [assumption |]). split.
  - apply (same_moments_after_sound _ _ _ _ theta) in Same; [exact Same |].
    apply Forall_app. split; [now apply allowed_defined | now apply Forall_map].
  - intros Agree. unfold agree in Agree. rewrite Forall_forall in Agree. apply Forall_inv in Differ as [_ Differ].
    apply Differ. simpl. rewrite eval_substitute, Q2R_Z, (Agree e I). ring.
Qed.

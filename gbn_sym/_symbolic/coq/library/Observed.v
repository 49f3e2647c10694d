(* The moments that a constraint names, on any stand-ins; and the tests that a model has them and has a law. *)
From Coq Require Import Bool String List QArith Reals.
From GbnSym Require Import Network Claims Constraints Sums Numbers Moments Point Admissible.
Import ListNotations.

(* Only the moments of `wanted` are computed. *)
Definition stand_ins (N : arithmetic) (nets : list network) (wanted : list coordinate) : moment -> number (element N) :=
  let tables := map (fun net => let places := map (place net) wanted in
    (covariance_table N net places places, mean_table N net places)) nets in
  fun m => match m with
  | Cov k a b => cell N (fst (nth k tables ([], []))) (place (network_at nets k) b) (place (network_at nets k) a)
  | Expected k a => nth (place (network_at nets k) a) (snd (nth k tables ([], []))) Lost
  end.

Lemma holds_stand_ins N rel nets wanted m : tracks N rel ->
  holds N rel (fun t => moment_value nets t m) (stand_ins N nets wanted m).
Proof.
  intros T. destruct m as [k a b | k a]; unfold stand_ins, moment_value, network_at; revert k.
  - induction nets; intros [| k]; cbn [map nth fst]; auto using holds_covariance; exact I.
  - induction nets; intros [| k]; cbn [map nth snd]; auto; try exact I. now apply holds_mean.
Qed.

Definition is_well_observed (nets : list network) (o : observation) : bool :=
  all_pairs (fun net own => is_well_formed net && do_all_exist net (map part own)) nets (seen o).

Lemma is_well_observed_sound nets o : is_well_observed nets o = true -> well_observed nets o.
Proof.
  unfold is_well_observed, well_observed. generalize (seen o).
  induction nets; intros []; try discriminate; [constructor |]. intros [[W E]%andb_prop R]%andb_prop.
  constructor; auto using is_well_formed_sound, do_all_exist_sound.
Qed.

Lemma has_law_sound nets p : forallb (is_admissible p) nets = true -> has_law nets (valuation_of p).
Proof. apply forallb_Forall. auto using is_admissible_sound. Qed.

Lemma has_law_defined nets theta : has_law nets theta -> Forall (defined theta) (flat_map formulas nets).
Proof. intros A. apply Forall_flat_map. revert A. apply Forall_impl. now intros net []. Qed.

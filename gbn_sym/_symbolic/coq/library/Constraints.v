(* What it means that a model implies a constraint, and that one model is nested in another or is not. *)
From Coq Require Import Bool String List QArith Reals.
From GbnSym Require Import Network Claims.
Import ListNotations.
Open Scope R_scope.

(* A model is a list with one network for each experiment. They share the parameters. *)
Definition network_at (nets : list network) (k : nat) : network :=
  nth k nets {| nodes := []; covariances := []; starts := [] |}.
Definition has_law (nets : list network) (theta : valuation) : Prop := Forall (fun net => admissible net theta) nets.

(* A moment is of the k-th experiment. It names a coordinate by its node and its index, so it fits any model. *)
Definition coordinate := (string * nat)%type.
Inductive moment := Cov (k : nat) (a b : coordinate) | Expected (k : nat) (a : coordinate).

Definition part (a : coordinate) : item := Part (fst a) (snd a).
Definition place (net : network) (a : coordinate) : nat := hd O (select net [part a]).

Definition moment_value (nets : list network) (theta : valuation) (m : moment) : R :=
  match m with
  | Cov k a b => let net := network_at nets k in K net theta (place net a) (place net b)
  | Expected k a => let net := network_at nets k in mean net theta (place net a)
  end.

(* The coordinates that each experiment sees, and whether their means count. *)
Record observation := { seen : list (list coordinate); means_count : bool }.

Definition is_observed (o : observation) (m : moment) : Prop :=
  match m with
  | Cov k a b => In a (nth k (seen o) []) /\ In b (nth k (seen o) [])
  | Expected k a => means_count o = true /\ In a (nth k (seen o) [])
  end.

Definition well_observed (nets : list network) (o : observation) : Prop :=
  Forall2 (fun net own => well_formed net /\ all_exist net (map part own)) nets (seen o).

(** Constraints **)

(* A square block of covariances is singular; or a sum of terms is zero, each a coefficient times some moments. *)
Inductive constraint := Minor (k : nat) (rows columns : list coordinate) | Terms (p : list (Q * list moment)).

Definition real_sum (values : moment -> R) (p : list (Q * list moment)) : R :=
  fold_right (fun term rest => fold_right (fun m x => values m * x) (Q2R (fst term)) (snd term) + rest) 0 p.

Definition satisfies (values : moment -> R) (c : constraint) : Prop :=
  match c with
  | Minor k rows columns =>
    ~ full_column_rank (length columns) (map (fun a => map (fun b => values (Cov k a b)) columns) rows)
  | Terms p => real_sum values p = 0
  end.

Definition moments_in (c : constraint) : list moment :=
  match c with Minor k rows columns => flat_map (fun a => map (Cov k a) columns) rows | Terms p => flat_map snd p end.
Definition is_square (c : constraint) : bool :=
  match c with Minor _ rows columns => (length rows =? length columns)%nat | Terms _ => true end.

(* Each constraint is about observed moments, and holds at all admissible values. The list need not be complete. *)
Definition implies (nets : list network) (o : observation) (cs : list constraint) : Prop :=
  well_observed nets o /\ (exists theta, has_law nets theta) /\
  forall c, In c cs -> is_square c = true /\ Forall (is_observed o) (moments_in c) /\
    forall theta, has_law nets theta -> satisfies (moment_value nets theta) c.

(** Two models **)

Definition alike (o : observation) (one other : moment -> R) : Prop := forall m, is_observed o m -> one m = other m.

(* The outer model implies c. Some admissible inner value violates it, and no admissible outer value has its moments. *)
Definition not_nested (inner outer : list network) (o : observation) (c : constraint) : Prop :=
  well_observed inner o /\ implies outer o [c] /\
  exists theta, has_law inner theta /\ ~ satisfies (moment_value inner theta) c /\
    forall theta', has_law outer theta' -> ~ alike o (moment_value inner theta) (moment_value outer theta').

(* The formulas of g are defined at theta, and those of the outer model at its image: no denominator is zero. *)
Definition maps_into (outer : list network) (g : assignment) (theta : valuation) : Prop :=
  Forall (defined theta) (map snd g) /\ Forall (defined (image g theta)) (flat_map formulas outer).

(* The image has the same moments. It need not be admissible: a variance there may be negative. *)
Definition nested_by (inner outer : list network) (o : observation) (g : assignment) : Prop :=
  well_observed inner o /\ well_observed outer o /\ (exists theta, has_law inner theta /\ maps_into outer g theta) /\
  forall theta, has_law inner theta -> maps_into outer g theta ->
    alike o (moment_value inner theta) (moment_value outer (image g theta)).

Definition equivalent_by (one other : list network) (o : observation) (forward backward : assignment) : Prop :=
  nested_by one other o forward /\ nested_by other one o backward.

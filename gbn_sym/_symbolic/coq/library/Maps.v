(* A map keeps the moments if each of them, with the map put in, expands to the same rational function. *)
From Coq Require Import Bool String List QArith Reals Lia FunctionalExtensionality.
From GbnSym Require Import Network Claims Constraints Sums Numbers Moments Symbolic Point Admissible.
From GbnSym Require Import Identities Observed.
Import ListNotations.

(* It simplifies nothing, so the result is defined exactly where the formula is defined at the image. *)
Fixpoint put (g : assignment) (e : expr) : expr :=
  match e with
  | Num _ => e
  | Var x => lookup x g e
  | Add a b => put g a + put g b
  | Mul a b => put g a * put g b
  | Call f a => Call f (put g a)
  end.

Lemma eval_put g theta e : eval theta (put g e) = eval (image g theta) e.
Proof. induction e; simpl; try congruence. reflexivity. Qed.

Lemma defined_put g theta e : Forall (defined theta) (map snd g) ->
  defined theta (put g e) <-> defined (image g theta) e.
Proof.
  intros D. induction e as [| x | | |]; simpl; rewrite ?eval_put; try tauto. split; [easy | intros _].
  induction g as [| [y e] g IH]; [exact I |]. inversion D. simpl. destruct (String.eqb y x); auto.
Qed.

Definition conditions (outer : list network) (g : assignment) : list expr :=
  map snd g ++ map (put g) (flat_map formulas outer).

Lemma conditions_defined outer g theta : Forall (defined theta) (conditions outer g) <-> maps_into outer g theta.
Proof.
  unfold conditions, maps_into. rewrite Forall_app, (Forall_map (put g)).
  split; intros [D H]; (split; [exact D |]); revert H; apply Forall_impl; intros e; now apply defined_put.
Qed.

Definition at_image (g : assignment) (N : arithmetic) : arithmetic :=
  {| element := element N; sum_of := sum_of N; product_of := product_of N; value_of e := value_of N (put g e) |}.

Lemma holds_at_image g N rel nets wanted m : tracks N rel ->
  holds N rel (fun t => moment_value nets (image g t) m) (stand_ins (at_image g N) nets wanted m).
Proof.
  intros [Plus Times V]. assert (T : tracks (at_image g N) (fun f => rel (fun t => f (image g t)))).
  { split; simpl; [intros f h; apply Plus | intros f h; apply Times |]. intros e a H%V.
    now rewrite (functional_extensionality _ _ (fun t => eval_put g t e)) in H. }
  apply (holds_stand_ins _ _ nets wanted m) in T. destruct (stand_ins _ _ _ _); simpl in *; auto.
Qed.

Definition all_moments (o : observation) : list moment :=
  flat_map (fun k => let own := nth k (seen o) [] in
    flat_map (fun a => map (Cov k a) own ++ if means_count o then [Expected k a] else []) own)
    (seq 0 (length (seen o))).

Lemma all_moments_complete o m : is_observed o m -> In m (all_moments o).
Proof.
  assert (S : forall k a, In a (nth k (seen o) []) -> In k (seq 0 (length (seen o)))).
  { intros k a A. apply in_seq. destruct (le_lt_dec (length (seen o)) k); [now rewrite nth_overflow in A | lia]. }
  destruct m as [k a b | k a]; intros [A B]; apply in_flat_map; exists k; (split; [eauto |]);
    apply in_flat_map; exists a.
  - auto using in_or_app, in_map.
  - rewrite A. auto using in_or_app, in_eq.
Qed.

(* A bare parameter is defined even if it is an angle, whose value the library does not compute. *)
Definition has_value (p : point) (e : expr) : bool := match e with Var _ => true | _ => are_defined p [e] end.

Lemma has_value_sound p es : forallb (has_value p) es = true -> Forall (defined (valuation_of p)) es.
Proof. apply forallb_Forall. intros [] _ H; try exact I; exact (Forall_inv (are_defined_sound _ _ H)). Qed.

Definition check_map (inner outer : list network) (o : observation) (g : assignment) (p : point) : bool :=
  let table := atoms_of (flat_map formulas inner ++ conditions outer g) in
  let wanted := concat (seen o) in
  let ours := stand_ins (symbolic table) inner wanted in
  let theirs := stand_ins (at_image g (symbolic table)) outer wanted in
  is_well_observed inner o && is_well_observed outer o && forallb (is_admissible p) inner &&
  forallb (has_value p) (conditions outer g) &&
  forallb (fun m => is_zero_number table (minus (symbolic table) (ours m) (theirs m))) (all_moments o).

Lemma by_map inner outer o g p : check_map inner outer o g p = true -> nested_by inner outer o g.
Proof.
  intros [[[[W%is_well_observed_sound W'%is_well_observed_sound]%andb_prop A%has_law_sound]%andb_prop
    D%has_value_sound%conditions_defined]%andb_prop H]%andb_prop.
  do 2 (split; [assumption |]). split; [eauto |]. intros theta B%has_law_defined C%conditions_defined m M.
  rewrite forallb_forall in H. apply all_moments_complete, H in M. apply Rminus_diag_uniq. revert M.
  apply (is_zero_number_sound _ theta (fun t => moment_value inner t m - moment_value outer (image g t) m)).
  - now apply Forall_app.
  - intros rel T. apply holds_minus; [exact T | now apply holds_stand_ins | now apply holds_at_image].
Qed.

Lemma by_two_maps one other o forward backward p q :
  check_map one other o forward p && check_map other one o backward q = true ->
  equivalent_by one other o forward backward.
Proof. now intros [F%by_map B%by_map]%andb_prop. Qed.

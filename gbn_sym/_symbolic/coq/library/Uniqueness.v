(* The global verdicts, from a derivation. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Numbers Moments Polynomials Symbolic Substitution Point Admissible.
From GbnSym Require Import Identities Rational Quantities Facts Deductions.
Import ListNotations.

(* The quantities go on from those of the stated polynomial, with numbers from `next`. `answers` are the targets'
   numbers. *)
Record derivation := {
  next : positive; further : numbered; written_out : list positive;
  claimed : list (terms * reason); deductions : list (positive * deduction); answers : list positive }.

Definition expr_dec (a b : expr) : {a = b} + {a <> b}.
Proof. decide equality; try apply string_dec; repeat decide equality. Defined.

Definition has_own_calls (d : design) (targets : list expr) (p : polynomial) : bool :=
  let known := flat_map nested_calls (flat_map (fun e => formulas (model_of e)) d ++ targets) in
  let bare := variables_in p in
  forallb (fun e => if in_dec expr_dec e known then true else false) (calls_in p) &&
  forallb (fun e => match e with Call Inv _ => true | Call _ (Var x) => negb (listed x bare) | _ => true end) known.

Lemma has_own_calls_sound d targets p : has_own_calls d targets p = true -> is_polynomial d targets p.
Proof.
  intros [H B]%andb_prop. rewrite forallb_forall in H, B. split.
  - intros x X%H. now destruct (in_dec _ _ _).
  - intros x f X%listed_In I%B. rewrite X in I. now destruct f.
Qed.

Section Verdicts.
  Variables (d : design) (targets : list expr) (symmetries : list assignment) (condition : polynomial) (p : point)
    (proof : derivation).
  Let es := all_formulas d targets.
  Let qs := quantities condition ++ further proof.
  Let s := {| design_of := d; domain_of := es; numbered_of := qs; point_of := p; expanded := written_out proof |}.

  Definition is_symmetry (g : assignment) : bool :=
    let table := atoms_of es in forallb (fun e => is_some (expand table (substitute g e))) es &&
      same_moments_after table d [] [g].

  Definition check_derivation : bool :=
    let '(table, quantity_at) := (atoms_of es, quantity_of qs) in
    let (at_point, kind) := (numbers_of (arithmetic_at p) d qs, numbers_of (algebraic_functions es) d qs) in
    is_well_designed d && (if targets then false else true) && is_allowed p d targets && are_tame es &&
    is_rising 1 qs && is_rising (next proof) (further proof) && forallb is_symmetry symmetries &&
    forallb (fun v => (v <? next proof)%positive && negb (is_Lost (kind v)) && is_known_nonzero _ (at_point v))
      (factors condition) &&
    match established s (claimed proof) with
    | None => false
    | Some facts =>
      match deduced s symmetries (factors condition) facts (deductions proof) with
      | None => false
      | Some known =>
        all_pairs (fun e v => known v && match quantity_at v with Some (Formula f) => is_identity table e f | _ =>
          false end) targets (answers proof)
      end
    end.

  Lemma identity_sound a b t : Forall (defined t) es -> is_identity (atoms_of es) a b = true -> eval t a = eval t b.
  Proof. intros (rho & _ & V)%(atoms_valid _ _ (fun _ => 0)). now apply (is_identity_sound _ rho). Qed.

  Lemma is_symmetry_sound g t : is_symmetry g = true -> Forall (defined t) es -> Forall (defined (image g t)) es /\
    same_moments d t (image g t).
  Proof.
    intros [Def Same]%andb_prop D. split; [| exact (same_moments_after_sound _ _ _ _ _ D Same)].
    revert Def. apply forallb_Forall. intros e _ H. now apply defined_substitute, (expanded_defined es).
  Qed.

  Lemma by_derivation_up_to :
    check_derivation && has_own_calls d targets condition = true -> identifiable_up_to d targets symmetries condition.
  Proof.
    intros [C Own%has_own_calls_sound]%andb_prop. revert C. unfold check_derivation. cbv beta iota zeta.
    intros [[[[[[[[W%is_well_designed_sound T]%andb_prop A%is_allowed_sound]%andb_prop Tame]%andb_prop Rising]%andb_prop
      More]%andb_prop Sym]%andb_prop Factors]%andb_prop H]%andb_prop.
    pose proof (allowed_defined _ _ _ A) as Source. rewrite forallb_forall in Sym, Factors.
    assert (Symmetries := fun g t I => is_symmetry_sound g t (Sym g I)).
    split; [intros g t I D%allowed_defined; now apply Symmetries |].
    assert (Values := fun N rel Tracks => holds_numbers_of N d rel Tracks qs qs Rising (incl_refl _)).
    assert (Stated : forall t, nonzero d condition t <-> is_generic s (factors condition) t).
    { intros t. unfold nonzero, is_generic. rewrite Forall_forall. simpl. unfold qs.
      split; intros N v V; destruct (andb_prop _ _ (proj1 (andb_prop _ _ (Factors v V)))) as [L%Pos.ltb_lt _].
      all: specialize (N v V); now rewrite (more_unchanged _ _ _ _ _ _ More L) in *. }
    assert (Generic : Forall (fun v => algebraic es (valuation_of p) (fun t => quantity_values d qs t v) /\
      quantity_values d qs (valuation_of p) v <> 0) (factors condition)).
    { apply Forall_forall. intros v [[_ G%negb_true_iff]%andb_prop N]%Factors%andb_prop.
      split; [exact (holds_algebraic _ _ _ _ (Values _ _ (algebraic_tracks _ _ Source) v) G) | revert N;
        apply (known_nonzero p (fun t => quantity_values d qs t v)); auto]. }
    split; [exact Own |]. split; [exact W |]. split; [intros E; now rewrite E in T |]. split.
    { exists (valuation_of p). split; [exact A |]. apply Stated. rewrite Forall_forall in Generic. intros v V.
      now apply Generic. }
    destruct (established s _) as [facts |] eqn:F; [| easy].
    destruct (deduced _ _ _ _ _) as [known |] eqn:Known; [| easy].
    apply (deduced_sound s targets _ _ _ Rising Source Tame (allowed_defined _ _)
      (established_sound s Rising Source Tame _ _ F) Generic Symmetries) in Known as (chosen & Det & Reach).
    intros t t' At At' N%Stated Same. destruct (Reach t t' At At' N Same) as (word & I & Alike). exists word.
    split; [exact I |].
    apply allowed_defined in At, At'. destruct (act_keeps s _ Symmetries _ _ I At') as [D Same']. apply Forall_forall.
    intros e E.
    destruct (all_pairs_In _ _ _ _ H E) as (v & [V Q]%andb_prop).
    destruct (quantity_of qs v) as [[f | | |] |] eqn:Is; try discriminate.
    rewrite !(identity_sound e f) by assumption. apply quantity_of_In in Is.
    apply (Det t (act word t')) in V; eauto using (same_moments_trans s). simpl in V.
    now rewrite !(value_is_meaning _ _ _ _ _ Rising Is) in V.
  Qed.

  (* Symmetries may serve in the derivation, if they keep the targets. *)
  Lemma by_derivation :
    check_derivation && has_own_calls d targets condition && (let table := atoms_of es in
      forallb (fun g => forallb (fun e => is_identity table (substitute g e) e) targets) symmetries) = true ->
    globally_identifiable d targets condition.
  Proof.
    intros [C Keeps]%andb_prop. destruct (by_derivation_up_to C) as (_ & Own & W & T & Point & H).
    repeat (split; [assumption |]).
    unfold check_derivation in C. cbv beta iota zeta in C, Keeps. split_tests. rewrite forallb_forall in *.
    intros t t' A A' N Same. destruct (H t t' A A' N Same) as (word & I & Agree). apply allowed_defined in A'.
    assert (Fixed : Forall (defined (act word t')) es /\ forall e, In e targets -> eval (act word t') e = eval t' e).
    { clear Agree. induction word as [| g word IH]; [easy |]. apply incl_cons_inv in I as [G [D E]%IH].
      split; [apply is_symmetry_sound; auto |].
      intros e In. simpl. rewrite <- eval_substitute, <- E by exact In. apply identity_sound; [exact D |].
      apply Keeps in G. rewrite forallb_forall in G. auto. }
    unfold agree in *. rewrite Forall_forall in *. intros e E. rewrite Agree by exact E. now apply Fixed.
  Qed.
End Verdicts.

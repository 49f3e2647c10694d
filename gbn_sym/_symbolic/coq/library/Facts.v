(* Polynomial equations between numbered quantities, which hold wherever the formulas are defined. *)
From Coq Require Import Bool String List QArith Reals Lra Lia FMapPositive.
From GbnSym Require Import Network Claims Sums Numbers Moments Polynomials Symbolic Point Identities.
From GbnSym Require Import Rational Quantities Steps.
Import ListNotations.

Inductive reason :=
  | Step (multiplier : terms) (k i : nat) (j : option nat)
  | Expansion
  (* The fact times these quantities is a combination of earlier facts, once sums are written out. *)
  | Combination (divisor : list positive) (parts : list (terms * positive)).

(* Writes sums out from the latest back, but leaves one as it is where its coefficient vanishes anyway. *)
Fixpoint cancels (quantity_at : positive -> option quantity) (is_nonzero : poly -> bool) (fuel : nat) (f : poly) :
  bool :=
  match fuel, f with
  | S less, Node low v high =>
    let again := cancels quantity_at is_nonzero less in
    match quantity_at v with
    | Some (Sum body) =>
      if if is_nonzero low then false else if is_nonzero (variable v) then if again low then again high else false
        else false
      then true else again (padd low (pmul (of_terms body) high))
    | _ => if again low then again high else false
    end
  | _, _ => is_null f
  end.

Lemma cancels_sound quantity_at is_nonzero rho :
  (forall v body, quantity_at v = Some (Sum body) -> rho v = total rho body) ->
  forall fuel f, cancels quantity_at is_nonzero fuel f = true -> value rho f = 0.
Proof.
  intros H. induction fuel as [| less IH]; intros [q | low v high]; try apply is_null_sound. cbn [cancels].
  assert (Both : (if cancels quantity_at is_nonzero less low then cancels quantity_at is_nonzero less high else false) =
    true -> value rho (Node low v high) = 0).
  { intros [L%IH R%IH]%andb_prop. simpl. rewrite L, R. ring. }
  destruct (quantity_at v) as [[| | | body] |] eqn:Q; try exact Both. intros [E | E%IH]%orb_prop.
  - destruct (is_nonzero low), (is_nonzero (variable v)); try discriminate. auto.
  - now rewrite value_add, value_mul, value_terms, <- (H _ _ Q) in E.
Qed.

(* What is computed once for a derivation. Only the quantities in `expanded` are written out in the parameters. *)
Record setting :=
  { design_of : design; domain_of : list expr; numbered_of : numbered; point_of : point; expanded : list positive }.

Definition to_expand (s : setting) : numbered :=
  let is_wanted := marked (expanded s) in
    filter (fun x => match snd x with Formula _ => true | _ => is_wanted (fst x) end) (numbered_of s).

Section Facts.
  Variable s : setting.
  Notation d := (design_of s).
  Notation es := (domain_of s).
  Notation qs := (numbered_of s).
  Notation p := (point_of s).
  Notation inside theta := (Forall (defined theta) es).
  Notation val := (quantity_values d qs).
  Notation source := (valuation_of p).

  Definition is_fact (f : poly) : Prop := forall theta, inside theta -> value (val theta) f = 0.

  Definition check_fact : (positive -> poly) -> poly -> reason -> bool :=
    let (table, quantity_at) := (atoms_of es, quantity_of qs) in
    let N := symbolic table in let G := algebraic_functions es in
    let '(at_point, written, kind) :=
      (numbers_of (arithmetic_at p) d qs, numbers_of N d (to_expand s), numbers_of G d qs) in
    let gaps := tabulate (length d) (step_gap d qs table) in
    let mixed := number_of N (fun v => match quantity_at v with Some (Formula _) =>
      written v | _ => Known (variable v~1) end) in
    let guess f := match number_of (arithmetic_at p) at_point f with Known a => looks_nonzero p a | _ => false end in
    let fuel := N.to_nat 100000 in
    fun earlier f why =>
      match why with
      | Step multiplier k i j =>
        is_zero_number table
          (minus N (mixed f) (mul N (mixed (of_terms multiplier)) (nth k gaps (fun _ _ => Lost) i j)))
      | Expansion => is_zero_number table (number_of N written f)
      | Combination divisor parts =>
        let g := of_term (1%Q, divisor) in
        cancels quantity_at guess fuel
          (fold_right (fun part rest => psub rest (pmul (of_terms (fst part)) (earlier (snd part)))) (pmul g f) parts)
            &&
        if divisor then true else
        negb (is_Lost (number_of G kind f)) && negb (is_Lost (number_of G kind g)) &&
          is_known_nonzero _ (number_of (arithmetic_at p) at_point g)
      end.

  (* The facts by number, from 1. One that fails spoils them all. *)
  Definition established (claimed : list (terms * reason)) : option (positive -> poly) :=
    let check := check_fact in
    (fix go k facts rest :=
      match rest with
      | [] => Some (get facts zero)
      | (t, why) :: later => let f := of_terms t in if check (get facts zero) f why
        then go (Pos.succ k) (PositiveMap.add k f facts) later else None
      end) 1%positive (PositiveMap.empty poly) claimed.

  Hypotheses (Rising : is_rising 1 qs = true) (Source : inside source) (Tame : are_tame es = true).

  Lemma holds_all N rel f : tracks N rel -> holds N rel (fun t => value (val t) f) (number_of N (numbers_of N d qs) f).
  Proof. intros T. apply holds_number_of, holds_numbers_of; auto using incl_refl. Qed.

  Lemma holds_written N rel v : tracks N rel -> holds N rel (fun t => val t v) (numbers_of N d (to_expand s) v).
  Proof. intros T. apply holds_numbers_of; auto. apply incl_filter. Qed.

  Lemma check_fact_sound earlier f why : (forall k, is_fact (earlier k)) -> check_fact earlier f why = true ->
    is_fact f.
  Proof.
    intros Earlier. unfold check_fact. cbv beta iota zeta. destruct why as [m k i j | | divisor parts].
    - intros H theta D. destruct (atoms_valid theta _ (val theta) D) as (rho & Odd & V).
      pose proof (with_values_tracks (polynomials _) _ _ _ (polynomials_approximate _ _ _ V) (expand_sound _ _ _ V))
        as T. fold (symbolic (atoms_of es)) in T.
      set (known := fun v => match quantity_of qs v with Some (Formula _) => _ | _ => _ end) in H.
      assert (Mixed : forall g, holds (symbolic (atoms_of es)) (fun f => is_value rho (f theta)) (fun t =>
        value (val t) g) (number_of (symbolic (atoms_of es)) known g)).
      { intros g. apply (holds_number_of _ _ T). intros v. unfold known.
        destruct (quantity_of qs v) as [[] |]; [exact (holds_written _ _ v T) | ..]; unfold holds, is_value;
          now rewrite value_variable. }
      assert (Gap : holds (symbolic (atoms_of es)) (fun f => is_value rho (f theta)) (fun _ => 0)
        (nth k (tabulate (length d) (step_gap d qs (atoms_of es))) (fun _ _ => Lost) i j)).
      { rewrite nth_tabulate. destruct (k <? _)%nat; [now apply holds_step_gap | easy]. }
      pose proof (holds_minus _ _ _ _ _ _ T (Mixed f) (holds_mul _ _ T _ _ _ _ (Mixed (of_terms m)) Gap)) as Z.
      destruct (minus _ _ _); try discriminate;
        [specialize (Z theta) | apply (vanishes_sound _ _ _ _ V) in H; unfold holds, is_value in Z]; cbv beta in Z; lra.
    - intros H theta D. revert H. apply (is_zero_number_sound _ theta (fun t => value (val t) f) _ D). intros rel T.
      apply (holds_number_of _ _ T). intros v. now apply holds_written.
    - intros [C H]%andb_prop. set (g := of_term (1%Q, divisor)) in *.
      assert (Product : forall theta, inside theta -> value (val theta) g * value (val theta) f = 0).
      { intros theta D. apply (cancels_sound _ _ (val theta)) in C;
          [| intros v body Q%quantity_of_In; exact (value_is_meaning _ _ _ _ _ Rising Q)].
        rewrite <- C. clear C. induction parts as [| part parts IH]; simpl; [now rewrite value_mul |].
        rewrite value_sub, value_mul, <- IH, (Earlier _ _ D). ring. }
      destruct divisor as [| v vs]; [intros theta D%Product; simpl in D; rewrite Q2R_Z in D; lra |].
      apply andb_prop in H as [[F%negb_true_iff G%negb_true_iff]%andb_prop N].
      pose proof (algebraic_tracks _ _ Source) as T.
      refine (cancel _ _ Source Tame _ _ (holds_algebraic _ _ _ _ (holds_all _ _ f T) F)
        (holds_algebraic _ _ _ _ (holds_all _ _ g T) G) _ _).
      + revert N. apply (known_nonzero p (fun t => value (val t) g)). intros. now apply holds_all.
      + intros theta D%Product ?. nra.
  Qed.

  Lemma established_sound claimed facts : established claimed = Some facts -> forall k, is_fact (facts k).
  Proof.
    unfold established. pose proof check_fact_sound as Sound. generalize dependent check_fact. intros check Sound.
    cbv zeta.
    assert (Start : forall k, is_fact (get (PositiveMap.empty poly) zero k))
      by (intros k t _; rewrite get_empty; apply value_zero).
    revert Start. generalize 1%positive, (PositiveMap.empty poly).
    induction claimed as [| [t why] rest IH]; intros k m H; [now intros [= <-] |].
    destruct (check _ _ why) eqn:E; [| discriminate]. apply IH, (get_add (fun _ => is_fact)); eauto.
  Qed.
End Facts.

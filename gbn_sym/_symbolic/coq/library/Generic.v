(* A polynomial that is not zero at the end of a path is not zero anywhere just after its start. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Numbers Moments Polynomials Symbolic Admissible Rational.
Import ListNotations.

Lemma nearby_all {X} (P : X -> R -> Prop) l : (forall x, In x l -> nearby (P x)) ->
  nearby (fun s => Forall (fun x => P x s) l).
Proof.
  induction l as [| x l IH]; intros H; [now apply nearby_half |].
  apply (nearby_impl _ _ (nearby_both _ _ (H x (in_eq _ _)) (IH (fun y I => H y (in_cons _ _ _ I))))).
  intros s []. now constructor.
Qed.

Lemma horner_isolated c : horner 1 c <> 0 -> nearby (fun s => horner s c <> 0).
Proof.
  induction c as [| a c IH]; [easy |]. intros N.
  destruct (Req_dec a 0) as [-> | A]; [| apply horner_nonzero; simpl; lra].
  destruct IH as (e & E & H); [simpl in N; lra |]. exists e. split; [exact E |]. intros s L. specialize (H s L).
  simpl. nra.
Qed.

Lemma rational_isolated u source target f : rational u source target f -> f target <> 0 ->
  nearby (fun s => f (path u source target s) <> 0).
Proof.
  intros (N & D & [c C]%univariate_horner & _ & _ & ? & _ & A1 & A) F.
  assert (Z : horner 1 c <> 0) by (rewrite C, <- A1; now apply Rmult_integral_contrapositive_currified).
  apply (nearby_impl _ _ (nearby_both _ _ A (horner_isolated _ Z))). intros s [E Y] O. apply Y.
  rewrite C, <- E, O. ring.
Qed.

Lemma nested_defined theta c e : defined theta e -> In c (nested_calls e) -> defined theta c.
Proof. induction e; simpl; rewrite ?in_app_iff; try tauto. intros D [<- | I]; [exact D | tauto]. Qed.

Lemma closed_ratio u e : is_closed e = true -> is_ratio u e = true.
Proof.
  induction e as [| | | | f a IH]; simpl; rewrite ?andb_true_iff; try easy; try tauto. destruct f; auto; now destruct a.
Qed.

Lemma nested_ratio u c e : is_ratio u e = true -> In c (nested_calls e) -> is_ratio u c = true.
Proof.
  induction e as [| | | | f a IH]; try (simpl; rewrite ?in_app_iff, ?andb_true_iff; tauto).
  intros H [<- | I]; [exact H |]. apply IH; [| exact I].
  destruct f; try exact H; destruct a; try (now apply closed_ratio); easy.
Qed.

Lemma leaves_called f x e : f <> Inv -> forall rest, In (Call f (Var x)) (leaves e rest) ->
  In (Call f (Var x)) rest \/ exists g, family g = family f /\ In (Call g (Var x)) (nested_calls e).
Proof.
  intros N. induction e as [| | a IHa b IHb | a IHa b IHb | h a IH]; intros rest; simpl; [auto | now intros [];
    auto | ..].
  1, 2: intros [[I | (g & G & I)]%IHb | (g & G & I)]%IHa; eauto 6 using in_or_app.
  destruct h; (intros [I | (g & G & I)]%IH; [| now eauto]); simpl in I.
  all: repeat destruct I as [I | I]; auto; inversion I; subst; try easy.
  all: right; eexists; (split; [| left; reflexivity]); reflexivity.
Qed.

Lemma use_called es x f : lookup x (uses_of es) None = Some f ->
  f <> Inv /\ exists g, family g = f /\ In (Call g (Var x)) (flat_map nested_calls es).
Proof.
  intros L. assert (I : In (x, Some f) (uses_of es)).
  { induction (uses_of es) as [| [y v] l IH]; simpl in *; [easy |]. destruct (String.eqb_spec y x); subst; auto. }
  clear L. apply in_flat_map in I as (e & E & I).
  assert (exists h, h <> Inv /\ family h = f /\ e = Call h (Var x)) as (h & N & <- & ->).
  { destruct e as [| | | | h a]; try easy. exists h. destruct h, a; try easy; now destruct I as [[= <- <-] | []]. }
  split; [now destruct h |]. clear I. induction es as [| e es IH]; [easy |].
  apply leaves_called in E as [(g & G & I)%IH | (g & G & I)]; simpl; eauto using in_or_app.
Qed.

Lemma called_defined theta es c : Forall (defined theta) es -> In c (flat_map nested_calls es) -> defined theta c.
Proof. rewrite Forall_forall. intros D (e & E%D & I)%in_flat_map. exact (nested_defined _ _ _ E I). Qed.

(* Every entry of A, of S and of c is a ratio of polynomials along each path. *)
Definition has_ratios (es : list expr) (net : network) : bool :=
  let (G, all) := (algebraic_functions es, coordinates net) in
  let test e := negb (is_Lost (read G e)) in
  forallb (fun a => test (nth (snd a) (offset (fst a)) (Num 0)) &&
    forallb (fun b => test (edge_between a b) && test (noise_between a b)) all) all.

Section Polynomials.
  Variables (d : design) (targets : list expr) (source : valuation).
  Notation es := (all_formulas d targets).
  Notation algebraic := (algebraic es source).
  Hypotheses (Source : Forall (defined source) es) (Tame : are_tame es = true).

  Lemma algebraic_number c : algebraic (fun _ => c).
  Proof. now apply (algebraic_constant _ _ _ c). Qed.

  Lemma algebraic_propagate n A b : (forall i j, algebraic (fun t => A t i j)) ->
    (forall i, algebraic (fun t => b t i)) -> forall i, algebraic (fun t => propagate n (A t) (b t) i).
  Proof.
    intros HA Hb. induction n as [| m IH]; intros i; simpl; [apply algebraic_number |].
    destruct (i =? m)%nat; [| apply IH]. apply algebraic_plus; [apply Hb |].
    assert (S : forall k, algebraic (fun t => sum k (fun p => A t m p * propagate m (A t) (b t) p))); [| apply S].
    induction k; simpl; [apply algebraic_number |]. apply algebraic_plus, algebraic_times; auto.
  Qed.

  Lemma algebraic_moments net : has_ratios es net = true ->
    (forall i j, algebraic (fun t => K net t i j)) /\ forall i, algebraic (fun t => mean net t i).
  Proof.
    unfold has_ratios. cbv beta iota zeta. rewrite forallb_forall. intros H.
    assert (Read : forall e, negb (is_Lost (read (algebraic_functions es) e)) = true -> algebraic (fun t => eval t e)).
    { intros e L%negb_true_iff. revert L. now apply holds_algebraic, holds_read, algebraic_tracks. }
    assert (Between : forall i j, algebraic (fun t => eval t (between net edge_between i j)) /\
      algebraic (fun t => eval t (between net noise_between i j))).
    { intros i j. unfold between. destruct (nth_error (coordinates net) i) eqn:I;
        [destruct (nth_error (coordinates net) j) eqn:J |]; try (split; apply (algebraic_number (Q2R 0))).
      apply nth_error_In in I, J. apply H, andb_prop in I as [_ I]. rewrite forallb_forall in I.
      apply I, andb_prop in J as []. auto. }
    split; intros i; [intros j |]; apply (algebraic_propagate _ (edges net)); try (intros; apply Between); intros k.
    - apply (algebraic_propagate _ (edges net) (fun t p => innovations net t p k)); intros; apply Between.
    - unfold intercept. destruct (nth_error _ k) as [[v n] |] eqn:I; [| apply (algebraic_number (Q2R 0))].
      apply nth_error_In, H, andb_prop in I as [I _]. now apply Read.
  Qed.

  Lemma algebraic_formula e : incl (calls e) (flat_map nested_calls es) ->
    (forall x f, In x (variables e) -> In (Call f (Var x)) (flat_map nested_calls es) -> f = Inv) ->
    algebraic (fun t => eval t e).
  Proof.
    induction e as [q | x | a IHa b IHb | a IHa b IHb | f a _]; intros C V.
    3: apply (algebraic_plus _ _ (fun t => eval t a)). 5: apply (algebraic_times _ _ (fun t => eval t a)).
    3-6: apply incl_app_inv in C as []; simpl in V; eauto 6 using in_or_app.
    - apply (algebraic_number (Q2R q)).
    - intros theta _. apply ratio_follows; try easy. simpl. destruct (lookup x _ None) eqn:L; [| reflexivity].
      apply use_called in L as (N & g & <- & I). apply V in I; [now subst | now left].
    - specialize (C _ (in_eq _ _)). intros theta D. apply ratio_follows; eauto using called_defined.
      apply in_flat_map in C as (e & E & I). apply (nested_ratio _ _ e); [| exact I].
      unfold are_tame in Tame. rewrite forallb_forall in Tame. apply Tame in E. now destruct e.
  Qed.

  Hypothesis Ratios : forallb (has_ratios es) (map model_of d) = true.

  Lemma algebraic_quantities p : is_polynomial d targets p ->
    forall v, algebraic (fun t => quantity_values d (quantities p) t v).
  Proof.
    unfold is_polynomial, calls_in, variables_in, quantity_values. fold (all_formulas d targets). cbv zeta.
    pose (known := fun (_ : valuation) (_ : positive) => 0). intros [C V] v.
    change (algebraic (fun t => fold_left (fun known '(v, q) w =>
      if (w =? v)%positive then meaning d t known q else known w) (quantities p) (known t) v)).
    assert (Known : forall w, algebraic (fun t => known t w)) by (intros; apply (algebraic_number 0)).
    clearbody known. revert known Known. induction (quantities p) as [| [u q] qs IH]; intros known Known;
      [apply Known |].
    simpl in C, V. apply incl_app_inv in C as [C Cs].
    apply (IH Cs (fun x f I => V x f (in_or_app _ _ _ (or_intror I)))
      (fun t w => if (w =? u)%positive then meaning d t (known t) q else known t w)).
    intros w. destruct (w =? u)%positive; [| apply Known].
    assert (Moments := fun k => algebraic_moments (network_of d k) ltac:(now apply forallb_nth)).
    destruct q as [e | k i j | k i | terms]; simpl; [| apply Moments | apply Moments |].
    - apply algebraic_formula; eauto using in_or_app.
    - clear - Known. induction terms as [| [c ws] terms IH]; simpl; [apply algebraic_number |].
      apply algebraic_plus; [| exact IH]. induction ws; simpl; [apply algebraic_number | now apply algebraic_times].
  Qed.

  Lemma nonzero_nearby p target : is_polynomial d targets p -> Forall (defined target) es -> nonzero d p target ->
    nearby (fun s => nonzero d p (path (uses_of es) source target s)).
  Proof.
    intros P D N. apply nearby_all. intros v V. unfold nonzero in N. rewrite Forall_forall in N.
    exact (rational_isolated _ _ _ _ (algebraic_quantities p P v _ D) (N v V)).
  Qed.
End Polynomials.

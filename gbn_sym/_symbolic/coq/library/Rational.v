(* The functions that proofs use form an integral domain: if f g is zero everywhere, and g is not at one point, f is.
   Any two points are joined by a path on which each such function is a ratio of polynomials in one variable. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Inverses Network Claims Sums Numbers Moments Polynomials Symbolic.
Import ListNotations.

Definition nearby (P : R -> Prop) : Prop := exists e, 0 < e /\ forall s, 0 < s < e -> P s.

Lemma nearby_both P Q : nearby P -> nearby Q -> nearby (fun s => P s /\ Q s).
Proof.
  intros (a & A & HP) (b & B & HQ). exists (Rmin a b). split; [now apply Rmin_pos |]. intros s [? []%Rmin_Rgt_l]. auto.
Qed.

Lemma nearby_impl (P Q : R -> Prop) : nearby P -> (forall s, P s -> Q s) -> nearby Q.
Proof. intros (e & E & H) I. exists e. auto. Qed.

Lemma nearby_half (P : R -> Prop) : (forall s, 0 < s < / 2 -> P s) -> nearby P.
Proof. exists (/ 2). split; [lra | assumption]. Qed.

Inductive univariate : (R -> R) -> Prop :=
  | constant_function c : univariate (fun _ => c)
  | identity_function : univariate (fun s => s)
  | sum_function f g : univariate f -> univariate g -> univariate (fun s => f s + g s)
  | product_function f g : univariate f -> univariate g -> univariate (fun s => f s * g s).

Lemma horner_sum a : forall b, exists c, forall s, horner s c = horner s a + horner s b.
Proof.
  induction a as [| x a IH]; intros b; [exists b; intros; simpl; ring |].
  destruct b as [| y b]; [exists (x :: a); intros; simpl; ring |].
  destruct (IH b) as [c C]. exists (x + y :: c). intros. simpl. rewrite C. ring.
Qed.

Lemma horner_product a b : exists c, forall s, horner s c = horner s a * horner s b.
Proof.
  induction a as [| x a [c C]]; [exists []; intros; simpl; ring |].
  destruct (horner_sum (map (Rmult x) b) (0 :: c)) as [e E].
  exists e. intros s. rewrite E. simpl. rewrite C. replace (horner s (map (Rmult x) b)) with (x * horner s b); [ring |].
  clear. induction b; simpl; [| rewrite <- IHb]; ring.
Qed.

Lemma univariate_horner f : univariate f -> exists c, forall s, horner s c = f s.
Proof.
  induction 1 as [c | | f g _ [a A] _ [b B] | f g _ [a A] _ [b B]].
  - exists [c]. intros. simpl. ring.
  - exists [0; 1]. intros. simpl. ring.
  - destruct (horner_sum a b) as [c C]. exists c. congruence.
  - destruct (horner_product a b) as [c C]. exists c. congruence.
Qed.

Lemma horner_nonzero c : horner 0 c <> 0 -> nearby (fun s => horner s c <> 0).
Proof.
  intros N. assert (C : continuity_pt (fun s => horner s c) 0).
  { clear N. induction c; simpl; [now apply continuity_pt_const |].
    apply continuity_pt_plus;
      [now apply continuity_pt_const | apply continuity_pt_mult; auto using derivable_continuous_pt, derivable_pt_id]. }
  destruct (continuous_neq_0 _ _ C N) as [e E]. exists e. split; [apply e |]. intros s L.
  rewrite <- (Rplus_0_l s). apply E. rewrite Rabs_right; lra.
Qed.

Lemma univariate_nonzero f : univariate f -> f 0 <> 0 -> nearby (fun s => f s <> 0).
Proof.
  intros [c C]%univariate_horner. rewrite <- C. intros H%horner_nonzero. apply (nearby_impl _ _ H). congruence.
Qed.

Lemma univariate_zero f : univariate f -> nearby (fun s => f s = 0) -> f 1 = 0.
Proof.
  intros [c C]%univariate_horner H. rewrite <- C.
  apply (nearby_impl _ (fun s => horner s c = 0)) in H; [clear C | congruence].
  induction c as [| a c IH]; [reflexivity |]. assert (a = 0) as ->.
  { destruct (Req_dec a 0) as [| N]; [assumption |].
    destruct (nearby_both _ _ H (horner_nonzero (a :: c) ltac:(simpl; lra))) as (e & E & P).
    now destruct (P (e / 2)); [lra |]. }
  simpl. rewrite IH; [ring |]. destruct H as (e & E & H). exists e. split; [exact E |]. intros s L. specialize (H s L).
  simpl in H. nra.
Qed.

(* By parameter, the one function through which it is used. An angle has Cos. *)
Definition uses := list (string * option function).
Definition family (f : function) : function := match f with Sin => Cos | _ => f end.

Definition uses_of (es : list expr) : uses :=
  flat_map (fun e => match e with Call Inv _ => [] | Call f (Var x) => [(x, Some (family f))] | _ => [] end)
    (fold_right leaves [] es).

Fixpoint is_closed (e : expr) : bool :=
  match e with Num _ => true | Var _ => false | Add a b | Mul a b => is_closed a && is_closed b | Call _ a =>
    is_closed a end.

Fixpoint is_ratio (u : uses) (e : expr) : bool :=
  match e with
  | Num _ => true
  | Var x => negb (is_some (lookup x u None))
  | Add a b | Mul a b => is_ratio u a && is_ratio u b
  | Call Inv a => is_ratio u a
  | Call Angle a => is_closed a
  | Call f (Var x) => match lookup x u None with Some g => same_function g (family f) | None => false end
  | Call _ a => is_closed a
  end.

(* Such a formula stays defined along the path. *)
Definition is_tame (u : uses) (e : expr) : bool := match e with Var _ => true | _ => is_ratio u e end.

Lemma closed_constant e t t' : is_closed e = true -> eval t e = eval t' e /\ (defined t e -> defined t' e).
Proof.
  induction e; simpl; intros H; split_tests; try easy.
  1, 2: destruct (IHe1 ltac:(assumption)) as [-> ?], (IHe2 ltac:(assumption)) as [-> ?]; tauto.
  destruct (IHe H) as [-> ?]. tauto.
Qed.

Section Path.
  Variables (u : uses) (source target : valuation).

  Definition line (a b s : R) : R := a + (b - a) * s.

  Definition path (s : R) : valuation := fun x =>
    let (a, b) := (source x, target x) in
    match lookup x u None with
    | Some Exp => log (line (exp a) (exp b) s)
    | Some Log => exp (line (log a) (log b) s)
    | Some Sqrt => Rsqr (line (sqrt a) (sqrt b) s)
    | Some Cos => a + angle (line 0 (sin ((b - a) / 2)) s / line 1 (cos ((b - a) / 2)) s)
    | _ => line a b s
    end.

  Definition rational (f : valuation -> R) : Prop :=
    exists N D, univariate N /\ univariate D /\ D 0 <> 0 /\ D 1 <> 0 /\
      f source * D 0 = N 0 /\ f target * D 1 = N 1 /\ nearby (fun s => f (path s) * D s = N s).

  Lemma line_univariate a b : univariate (line a b).
  Proof. repeat constructor. Qed.

  Lemma rational_line f : nearby (fun s => f (path s) = line (f source) (f target) s) -> rational f.
  Proof.
    intros H. exists (line (f source) (f target)), (fun _ => 1).
    repeat split; try lra; try (unfold line; ring); repeat constructor.
    apply (nearby_impl _ _ H). intros s ->. ring.
  Qed.

  Lemma rational_constant f c : (forall t, f t = c) -> rational f.
  Proof. intros H. apply rational_line, nearby_half. intros. rewrite !H. unfold line. ring. Qed.

  Lemma rational_plus f g : rational f -> rational g -> rational (fun t => f t + g t).
  Proof.
    intros (N & D & ? & ? & ? & ? & A0 & A1 & A) (M & E & ? & ? & ? & ? & B0 & B1 & B).
    exists (fun s => N s * E s + M s * D s), (fun s => D s * E s). rewrite <- A0, <- A1, <- B0, <- B1.
    repeat split; auto using sum_function, product_function, Rmult_integral_contrapositive_currified; try ring.
    apply (nearby_impl _ _ (nearby_both _ _ A B)). intros s [<- <-]. ring.
  Qed.

  Lemma rational_times f g : rational f -> rational g -> rational (fun t => f t * g t).
  Proof.
    intros (N & D & ? & ? & ? & ? & A0 & A1 & A) (M & E & ? & ? & ? & ? & B0 & B1 & B).
    exists (fun s => N s * M s), (fun s => D s * E s). rewrite <- A0, <- A1, <- B0, <- B1.
    repeat split; auto using product_function, Rmult_integral_contrapositive_currified; try ring.
    apply (nearby_impl _ _ (nearby_both _ _ A B)). intros s [<- <-]. ring.
  Qed.

  Lemma rational_nonzero f : rational f -> f source <> 0 -> nearby (fun s => f (path s) <> 0).
  Proof.
    intros (N & D & U & _ & ? & _ & A0 & _ & A) F.
    apply univariate_nonzero in U; [| rewrite <- A0; auto using Rmult_integral_contrapositive_currified].
    apply (nearby_impl _ _ (nearby_both _ _ A U)). intros s [<- Z] E. apply Z. rewrite E. ring.
  Qed.

  Lemma rational_inverse f : rational f -> f source <> 0 -> f target <> 0 -> rational (fun t => / f t).
  Proof.
    intros F S T. pose proof (rational_nonzero _ F S) as Z. destruct F as (N & D & ? & ? & ? & ? & A0 & A1 & A).
    exists D, N. rewrite <- A0, <- A1. repeat split; auto using Rmult_integral_contrapositive_currified; try now field.
    apply (nearby_impl _ _ (nearby_both _ _ A Z)). intros s [<- ?]. now field.
  Qed.

  Lemma rational_zero f : rational f -> nearby (fun s => f (path s) = 0) -> f target = 0.
  Proof.
    intros (N & D & U & _ & _ & ? & _ & A1 & A) Z. apply univariate_zero in U; [nra |].
    apply (nearby_impl _ _ (nearby_both _ _ A Z)). intros s [<- ->]. ring.
  Qed.

  Lemma rational_wave x p q f : lookup x u None = Some Cos ->
    (forall t, f t = p * cos (t x - source x) + q * sin (t x - source x)) -> rational f.
  Proof.
    intros L F. set (h := (target x - source x) / 2). set (a := line 1 (cos h)). set (b := line 0 (sin h)).
    exists (fun s => p * (a s * a s + -1 * (b s * b s)) + q * (2 * (a s * b s))), (fun s => a s * a s + b s * b s).
    assert (a 0 = 1 /\ b 0 = 0 /\ a 1 = cos h /\ b 1 = sin h) as (-> & -> & -> & ->) by (unfold a, b, line; lra).
    pose proof (sin2_cos2 h) as C. unfold Rsqr in C. rewrite !F. repeat split; try lra.
    1, 2: repeat constructor.
    - rewrite Rminus_diag_eq, cos_0, sin_0 by reflexivity. ring.
    - replace (target x - source x) with (2 * h) by (unfold h; field).
      rewrite cos_2a, sin_2a, (Rplus_comm (cos h * _)), C. ring.
    - apply nearby_half. intros s S. assert (0 < a s) by (unfold a, line; pose proof (COS_bound h); nra). rewrite F.
      replace (path s x - source x) with (angle (b s / a s)) by (unfold path; rewrite L; fold h a b; ring).
      destruct (angle_circle (b s / a s)) as [-> ->]. field. nra.
  Qed.

  Definition follows (e : expr) : Prop := rational (fun t => eval t e) /\ nearby (fun s => defined (path s) e).

  Lemma closed_follows e : is_closed e = true -> defined source e -> follows e.
  Proof.
    intros C D. split; [apply (rational_constant _ (eval source e)) | apply nearby_half]; intros;
      [now apply closed_constant | now apply (closed_constant e source)].
  Qed.

  Lemma line_positive a b s : 0 < a -> 0 < b -> 0 < s < / 2 -> 0 < line a b s.
  Proof. unfold line. nra. Qed.

  Lemma call_follows f x : f <> Inv -> f <> Angle -> lookup x u None = Some (family f) ->
    domain f (source x) -> domain f (target x) -> follows (Call f (Var x)).
  Proof.
    intros N1 N2 L A B. destruct f; try easy; simpl in *.
    - assert (P := fun s => line_positive _ _ s (sqrt_lt_R0 _ A) (sqrt_lt_R0 _ B)).
      split; [apply rational_line |]; apply nearby_half; intros s S%P; simpl; unfold path; rewrite L.
      + apply sqrt_Rsqr. lra.
      + unfold Rsqr. split; [easy | nra].
    - split; [apply rational_line |]; apply nearby_half; intros s S; simpl; [| easy]. unfold path. rewrite L.
      auto using exp_log, line_positive, exp_pos.
    - split; [apply rational_line |]; apply nearby_half; intros s S; simpl; unfold path; rewrite L;
        auto using log_exp, exp_pos.
    - split; [| now apply nearby_half]. apply (rational_wave x (cos (source x)) (- sin (source x)) _ L). intros t.
      simpl.
      replace (t x) with (source x + (t x - source x)) at 1 by ring. rewrite cos_plus. ring.
    - split; [| now apply nearby_half]. apply (rational_wave x (sin (source x)) (cos (source x)) _ L). intros t. simpl.
      replace (t x) with (source x + (t x - source x)) at 1 by ring. apply sin_plus.
  Qed.

  Lemma ratio_follows e : is_ratio u e = true -> defined source e -> defined target e -> follows e.
  Proof.
    induction e as [q | x | a IHa b IHb | a IHa b IHb | f a IH]; intros H S T.
    - now apply closed_follows.
    - split; [apply rational_line |]; apply nearby_half; intros; simpl in *; [| easy]. unfold path.
      now destruct (lookup x u None).
    - simpl in *. split_tests. destruct IHa, IHb; try tauto.
      split; [now apply (rational_plus (fun t => eval t a)) | now apply nearby_both].
    - simpl in *. split_tests. destruct IHa, IHb; try tauto.
      split; [now apply (rational_times (fun t => eval t a)) | now apply nearby_both].
    - destruct f; [| | | | | | now apply closed_follows].
      { simpl in *. destruct IH as [A D]; try tauto. split; [now apply (rational_inverse (fun t => eval t a)) |].
        apply (nearby_both _ _ D). now apply (rational_nonzero (fun t => eval t a)). }
      all: destruct a; try now apply closed_follows.
      all: apply call_follows; try easy; try apply S; try apply T; simpl in H; now destruct (lookup _ u None) as [[] |].
  Qed.

  Lemma tame_nearby es : forallb (is_tame u) es = true -> Forall (defined source) es -> Forall (defined target) es ->
    nearby (fun s => Forall (defined (path s)) es).
  Proof.
    induction es as [| e es IH]; simpl; intros H S T; [now apply nearby_half |]. split_tests. inversion S. inversion T.
    subst.
    assert (E : nearby (fun s => defined (path s) e))
      by (destruct e; try (now apply ratio_follows); now apply nearby_half).
    apply (nearby_impl _ _ (nearby_both _ _ E (IH ltac:(auto) ltac:(auto) ltac:(auto)))). intros s []. now constructor.
  Qed.
End Path.

(* The same on the whole set where some formulas are defined, from one point of it. *)
Section Domain.
  Variables (es : list expr) (source : valuation).
  Notation inside theta := (Forall (defined theta) es).

  Definition algebraic (f : valuation -> R) : Prop := forall theta, inside theta ->
    rational (uses_of es) source theta f.
  Definition are_tame : bool := forallb (is_tame (uses_of es)) es.

  Definition algebraic_functions : arithmetic :=
    let (u, table) := (uses_of es, atoms_of es) in
    {| element := unit; sum_of _ _ := tt; product_of _ _ := tt;
       value_of e := if is_ratio u e && is_some (expand table e) then Some tt else None |}.

  Hypothesis Source : inside source.

  Lemma algebraic_constant f c : (forall t, f t = c) -> algebraic f.
  Proof. intros H theta _. now apply (rational_constant _ _ _ f c). Qed.
  Lemma algebraic_plus f g : algebraic f -> algebraic g -> algebraic (fun t => f t + g t).
  Proof. intros F G theta D. apply rational_plus; auto. Qed.
  Lemma algebraic_times f g : algebraic f -> algebraic g -> algebraic (fun t => f t * g t).
  Proof. intros F G theta D. apply rational_times; auto. Qed.
  Lemma algebraic_minus f g : algebraic f -> algebraic g -> algebraic (fun t => f t - g t).
  Proof.
    intros F G. replace (fun t => f t - g t) with (fun t => f t + -1 * g t)
      by (apply FunctionalExtensionality.functional_extensionality; intros; ring).
    apply algebraic_plus, (algebraic_times (fun _ => -1)); eauto using algebraic_constant.
  Qed.

  Lemma expanded_defined theta e : inside theta -> is_some (expand (atoms_of es) e) = true -> defined theta e.
  Proof.
    intros (rho & _ & V)%(atoms_valid _ _ (fun _ => 0)). destruct (expand _ e) eqn:E; [intros _ | discriminate].
    now apply (expand_sound _ _ _ V) in E.
  Qed.

  Lemma algebraic_tracks : tracks algebraic_functions (fun f _ => algebraic f).
  Proof.
    split; auto using algebraic_plus, algebraic_times. simpl. intros e ?.
    destruct (_ && _) eqn:E; [intros _ theta D | discriminate]. split_tests.
    apply ratio_follows; auto using expanded_defined.
  Qed.

  Lemma holds_algebraic f x : holds algebraic_functions (fun f _ => algebraic f) f x -> is_Lost x = false ->
    algebraic f.
  Proof. destruct x; try easy. intros H _. exact (algebraic_constant _ _ H). Qed.

  Hypothesis Tame : are_tame = true.

  Lemma cancel f g : algebraic f -> algebraic g -> g source <> 0 ->
    (forall theta, inside theta -> g theta <> 0 -> f theta = 0) -> forall theta, inside theta -> f theta = 0.
  Proof.
    intros F G N H theta D. apply (rational_zero _ _ _ _ (F _ D)).
    apply (nearby_impl _ _ (nearby_both _ _ (tame_nearby _ _ _ _ Tame Source D) (rational_nonzero _ _ _ _ (G _ D) N))).
    intros s []. auto.
  Qed.

  (* The product of some functions, as one that is nonzero exactly where they all are. *)
  Lemma joint gs : Forall (fun g => algebraic g /\ g source <> 0) gs ->
    exists p, algebraic p /\ p source <> 0 /\ forall theta, p theta <> 0 -> Forall (fun g => g theta <> 0) gs.
  Proof.
    induction 1 as [| g gs [G N] _ (p & P & M & H)];
      [exists (fun _ => 1); repeat split; eauto using algebraic_constant; lra |].
    exists (fun t => g t * p t). repeat split; auto using algebraic_times. intros theta []%Rmult_neq_0_reg. auto.
  Qed.
End Domain.

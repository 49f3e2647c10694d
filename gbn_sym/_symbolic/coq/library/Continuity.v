(* Along a path from a point, formulas stay defined at first, and their values start from those at the point. *)
From Coq Require Import Bool String List QArith Reals Lra.
From GbnSym Require Import Inverses Network Claims Sums Derivatives Rational Generic.
Import ListNotations.

(* f tends to l as its argument falls to zero. *)
Definition tends (f : R -> R) (l : R) : Prop := exists g, continuity_pt g 0 /\ g 0 = l /\ nearby (fun s => f s = g s).

Lemma tends_univariate f : univariate f -> tends f (f 0).
Proof.
  intros U. exists f. repeat split; [| now apply nearby_half].
  induction U; [now apply continuity_pt_const | apply derivable_continuous_pt, derivable_pt_id
    | now apply continuity_pt_plus | now apply continuity_pt_mult].
Qed.

Lemma tends_same f g l m : tends f l -> nearby (fun s => g s = f s) -> l = m -> tends g m.
Proof.
  intros (h & C & L & H) E <-. exists h. repeat split; auto. apply (nearby_impl _ _ (nearby_both _ _ H E)).
  intros s []. congruence.
Qed.

Lemma tends_both f g l m : tends f l -> tends g m ->
  tends (fun s => f s + g s) (l + m) /\ tends (fun s => f s * g s) (l * m).
Proof.
  intros (a & A & <- & F) (b & B & <- & G). split; [exists (a + b)%F | exists (a * b)%F].
  all: repeat split; auto using continuity_pt_plus, continuity_pt_mult.
  all: apply (nearby_impl _ _ (nearby_both _ _ F G)); now intros s [-> ->].
Qed.

Lemma tends_call f g l : f <> Angle -> domain f l -> tends g l -> tends (fun s => call f (g s)) (call f l).
Proof.
  intros N D (a & A & <- & G). exists (comp (call f) a). repeat split; [| apply (nearby_impl _ _ G); now intros s ->].
  apply continuity_pt_comp; [exact A |]. apply derivable_continuous_pt. eexists.
  apply (slope_sound (fun _ => a 0) f (Var ""%string) D).
  destruct f; simpl in *; repeat split; try easy; try lra. now apply Rgt_not_eq, sqrt_lt_R0.
Qed.

Lemma tends_domain f g l : domain f l -> tends g l -> nearby (fun s => domain f (g s)).
Proof.
  intros D (a & A & <- & G). destruct (Req_dec (a 0) 0) as [Z | N].
  { destruct f; simpl in *; try lra; now apply nearby_half. }
  destruct (A _ (Rabs_pos_lt _ N)) as (e & E & H). apply (nearby_impl (fun s => g s = a s /\ 0 < s < e)).
  { apply (nearby_both _ _ G). now exists e. }
  intros s [-> L]. assert (B : Rabs (a s - a 0) < Rabs (a 0)).
  { apply H. repeat split; [lra |]. simpl. unfold R_dist. rewrite Rabs_right; lra. }
  unfold Rabs in B. do 2 destruct (Rcase_abs _) in B; destruct f; simpl in *; try easy; lra.
Qed.

Lemma tends_line a b : tends (line a b) a.
Proof. apply (tends_same _ _ _ _ (tends_univariate _ (line_univariate a b))); [now apply nearby_half | unfold line;
  ring]. Qed.

Lemma tends_rational u source target f : rational u source target f ->
  tends (fun s => f (path u source target s)) (f source).
Proof.
  intros (N & D & UN%tends_univariate & UD%tends_univariate & Z & _ & A0 & _ & A).
  apply (tends_same _ _ _ _ (proj2 (tends_both _ _ _ _ UN (tends_call Inv _ _ ltac:(easy) Z UD)))).
  - apply (nearby_impl _ _ (nearby_both _ _ A (tends_domain Inv _ _ Z UD))). simpl. intros s [<- ?]. now field.
  - simpl. rewrite <- A0. now field.
Qed.

(* An angle is followed up to whole turns, so only its cosine and its sine count as continuous. *)
Definition is_angle (u : uses) (e : expr) : bool :=
  match e with Var x => match lookup x u None with Some Cos => true | _ => false end | _ => false end.

Fixpoint is_continuous (u : uses) (e : expr) : bool :=
  match e with
  | Num _ | Var _ => negb (is_angle u e)
  | Add a b | Mul a b => is_continuous u a && is_continuous u b
  | Call Angle a => is_closed a
  | Call (Cos | Sin) a => is_angle u a || is_continuous u a
  | Call _ a => is_continuous u a
  end.

Section Continuity.
  Variables (es : list expr) (source target : valuation).
  Notation u := (uses_of es).
  Notation along := (path u source target).

  Definition continuous (e : expr) : Prop :=
    tends (fun s => eval (along s) e) (eval source e) /\ nearby (fun s => defined (along s) e).

  Lemma continuous_number q : continuous (Num q).
  Proof. split; [exact (tends_univariate _ (constant_function _)) | now apply nearby_half]. Qed.

  Lemma continuous_both a b : continuous a -> continuous b -> continuous (a + b) /\ continuous (a * b).
  Proof. intros [A DA] [B DB]. repeat split; try (now apply nearby_both); apply (tends_both _ _ _ _ A B). Qed.

  Lemma continuous_call f a : f <> Angle -> domain f (eval source a) -> continuous a -> continuous (Call f a).
  Proof.
    intros N D [A DA]. split; [exact (tends_call _ _ _ N D A) | exact (nearby_both _ _ DA (tends_domain _ _ _ D A))].
  Qed.

  Lemma continuous_follows e : follows u source target e -> continuous e.
  Proof. intros [F%tends_rational D]. now split. Qed.

  Hypothesis Source : Forall (defined source) es.

  Lemma continuous_variable x : is_angle u (Var x) = false -> continuous (Var x).
  Proof.
    simpl. intros A. split; [simpl | now apply nearby_half]. unfold path.
    destruct (lookup x u None) as [f |] eqn:L; [| apply tends_line].
    apply use_called in L as (_ & g & <- & [_ D]%(called_defined _ _ _ Source)).
    destruct g; try discriminate; try apply tends_line; simpl in *.
    - apply (tends_same _ _ _ _ (proj2 (tends_both _ _ _ _ (tends_line (sqrt (source x)) (sqrt (target x)))
        (tends_line (sqrt (source x)) (sqrt (target x)))))); [now apply nearby_half | apply sqrt_sqrt; lra].
    - apply (tends_same _ _ _ _ (tends_call Log _ _ ltac:(easy) (exp_pos (source x)) (tends_line _ (exp (target x)))));
        [now apply nearby_half | apply log_exp].
    - apply (tends_same _ _ _ _ (tends_call Exp _ _ ltac:(easy) I (tends_line (log (source x)) (log (target x)))));
        [now apply nearby_half | now apply exp_log].
  Qed.

  Lemma is_continuous_sound e : is_continuous u e = true -> defined source e -> continuous e.
  Proof.
    induction e as [q | x | a IHa b IHb | a IHa b IHb | f a IH]; intros H D.
    3, 4: simpl in H, D; split_tests; apply continuous_both; tauto.
    - apply continuous_number.
    - now apply continuous_variable, negb_true_iff.
    - destruct f; [| | | | apply orb_prop in H as [H | H] .. | now apply continuous_follows, closed_follows].
      all: try (apply continuous_call; [easy | apply D | apply IH; [exact H | apply D]]).
      all: destruct a as [| x | | |]; try discriminate; apply continuous_follows, call_follows; try easy.
      all: simpl in H; now destruct (lookup x u None) as [[] |].
  Qed.
End Continuity.

(* Formulas for parameters, put into formulas. Functions are simplified where a point or a symmetry needs that. *)
From Coq Require Import Bool String List QArith Qreals Reals Lra.
From GbnSym Require Import Inverses Network Claims Sums.
Import ListNotations.

Definition negative (e : expr) : expr := Num (-1) * e.

(* The cosine and the sine of Angle t, of -x, or of half a turn more than x. *)
Definition of_negative (a : expr) : expr * expr :=
  match a with
  | Mul (Num c) x => if Qeq_bool c (-1) then (Call Cos x, negative (Call Sin x)) else (Call Cos a, Call Sin a)
  | _ => (Call Cos a, Call Sin a)
  end.

Definition is_half_turn (a : expr) : bool :=
  match a with Mul (Num c) (Call Angle (Num t)) => Qeq_bool c 2 && Qeq_bool t 1 | _ => false end.

Definition on_circle (a : expr) : expr * expr :=
  match a with
  | Call Angle (Num t) => (Num (Qred ((1 - t * t) / (1 + t * t))), Num (Qred ((t + t) / (1 + t * t))))
  | Add p x => if is_half_turn p then (negative (fst (of_negative x)), negative (snd (of_negative x)))
    else of_negative a
  | _ => of_negative a
  end.

Definition simplified (f : function) (a : expr) : expr :=
  match f, a with
  | Cos, _ => fst (on_circle a)
  | Sin, _ => snd (on_circle a)
  | Exp, Call Log (Num q) => if Qle_bool q 0 then Call f a else Num q
  | Log, Call Exp x => x
  | Sqrt, Num q => let r := Z.sqrt (Qnum q) # Pos.sqrt (Qden q) in if negb (Qle_bool r 0) &&
    Qeq_bool (r * r) q then Num r else Call f a
  | _, _ => Call f a
  end.

Fixpoint substitute (g : assignment) (e : expr) : expr :=
  match e with
  | Num _ => e
  | Var x => lookup x g e
  | Add a b => substitute g a + substitute g b
  | Mul a b => substitute g a * substitute g b
  | Call f a => simplified f (substitute g a)
  end.

Definition replaces (theta : valuation) (new old : expr) : Prop :=
  eval theta new = eval theta old /\ (defined theta new -> defined theta old).

Lemma replaces_refl theta e : replaces theta e e.
Proof. now split. Qed.

Definition replaces_both theta (pair : expr * expr) a := replaces theta (fst pair) (Call Cos a) /\
  replaces theta (snd pair) (Call Sin a).

Lemma of_negative_sound theta a : replaces_both theta (of_negative a) a.
Proof.
  assert (D : replaces_both theta (Call Cos a, Call Sin a) a) by (split; apply replaces_refl).
  destruct a as [| | | [c | | | |] x |]; try exact D. simpl. destruct (Qeq_bool c (-1)) eqn:E; [| exact D].
  apply Qeq_bool_R in E. repeat split; simpl in *; try tauto; rewrite E, Q2R_Z.
  all: replace (-1 * eval theta x) with (- eval theta x) by ring; rewrite ?cos_neg, ?sin_neg; ring.
Qed.

Lemma is_half_turn_sound theta p : is_half_turn p = true -> defined theta p /\ cos (eval theta p) = -1 /\
  sin (eval theta p) = 0.
Proof.
  destruct p as [| | | [c | | | |] [| | | | [] [t | | | |]] |]; try discriminate. simpl. intros H. split_tests.
  rewrite (Qeq_bool_R c 2), (Qeq_bool_R t 1), !Q2R_Z, cos_2a, sin_2a by assumption.
  destruct (angle_circle 1) as [-> ->]. repeat split; field.
Qed.

Lemma on_circle_sound theta a : replaces_both theta (on_circle a) a.
Proof.
  destruct a as [| | p x | | [] [t | | | |]]; try apply of_negative_sound.
  - unfold on_circle. destruct (is_half_turn p) eqn:E; [| apply of_negative_sound].
    destruct (is_half_turn_sound theta p E) as (D & C & S), (of_negative_sound theta x) as [[Ec Dc] [Es Ds]].
    repeat split; simpl in *; try tauto; rewrite ?Ec, ?Es, ?cos_plus, ?sin_plus, C, S, Q2R_Z; ring.
  - assert (P : Q2R (1 + t * t) = 1 + Q2R t * Q2R t) by now rewrite Q2R_plus, Q2R_mult, Q2R_Z.
    assert (~ 1 + t * t == 0)%Q by (intros E; apply Qeq_eqR in E; rewrite P, Q2R_0 in E; nra).
    destruct (angle_circle (Q2R t)) as [C S]. repeat split; cbn [on_circle fst snd eval call].
    all: rewrite Q2R_red, Q2R_div, P, ?C, ?S, ?Q2R_minus, ?Q2R_plus, ?Q2R_mult, ?Q2R_Z by assumption; field; nra.
Qed.

Lemma simplified_sound theta f a : replaces theta (simplified f a) (Call f a).
Proof.
  destruct f; try apply on_circle_sound; try apply replaces_refl.
  - destruct a as [q | | | |]; try apply replaces_refl. unfold simplified. set (r := _ # _).
    pose proof (Qle_bool_R r 0) as P. rewrite Q2R_0 in P. destruct (Qle_bool r 0); [apply replaces_refl |].
    destruct (Qeq_bool (r * r) q) eqn:E; [| apply replaces_refl]. apply Qeq_bool_R in E. rewrite Q2R_mult in E.
    split; cbn [negb andb eval call defined domain]; rewrite <- E; [rewrite sqrt_square; lra | split; [exact I | nra]].
  - destruct a as [| | | | [] [q | | | |]]; try apply replaces_refl. simpl.
    pose proof (Qle_bool_R q 0) as P. rewrite Q2R_0 in P. destruct (Qle_bool q 0); [apply replaces_refl |].
    split; simpl; [now rewrite exp_log | tauto].
  - destruct a as [| | | | [] x]; try apply replaces_refl. split; simpl; [now rewrite log_exp | auto using exp_pos].
Qed.

Lemma eval_substitute g theta e : eval theta (substitute g e) = eval (image g theta) e.
Proof.
  induction e; simpl; try congruence; [reflexivity |]. rewrite (proj1 (simplified_sound _ _ _)). simpl. congruence.
Qed.

Lemma defined_substitute g theta e : defined theta (substitute g e) -> defined (image g theta) e.
Proof.
  induction e; simpl; try tauto. intros D. apply simplified_sound in D as [D H]. rewrite eval_substitute in H. auto.
Qed.

Lemma evaluates_substitute {T} (value : expr -> option T) near theta g :
  (forall e a, value e = Some a -> defined theta e /\ near (eval theta e) a) ->
  forall e a, value (substitute g e) = Some a -> defined (image g theta) e /\ near (eval (image g theta) e) a.
Proof. intros H e a E. apply H in E as [D E]. rewrite <- eval_substitute. auto using defined_substitute. Qed.

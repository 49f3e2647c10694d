(* Formulas as polynomials in atoms, which are the parameters and the values of functions; and a test for zero. *)
From Coq Require Import Bool String List QArith Qreals Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Numbers Polynomials.
Import ListNotations.

(* Each atom has a variable, and the latest come first. *)
Record atoms := { parameter_atoms : list (string * option poly); call_atoms : list (positive * function * poly) }.

Definition same_function (f g : function) : bool :=
  match f, g with Inv, Inv | Sqrt, Sqrt | Exp, Exp | Log, Log | Cos, Cos | Sin, Sin | Angle, Angle => true | _, _ =>
    false end.

Definition find_call (table : atoms) (f : function) (p : poly) : option poly :=
  option_map (fun a => variable (fst (fst a)))
    (find (fun a => if same_function (snd (fst a)) f then same (snd a) p else false) (call_atoms table)).

Definition call_poly (table : atoms) (f : function) (p : poly) : option poly :=
  match f, p, find_call table f p with
  | Inv, Const q, _ => if Qeq_bool q 0 then None else Some (Const (/ q))
  | Inv, _, None => option_map (scale (-1)) (find_call table Inv (scale (-1) p))
  | _, _, found => found
  end.

Definition polynomials (table : atoms) : numbers :=
  {| carrier := poly; plus := padd; times := pmul; constant q := Some (Const q); applied := call_poly table |}.
Definition expand (table : atoms) : expr -> option poly :=
  evaluate (polynomials table) (fun x => lookup x (parameter_atoms table) None).

(* The atoms of a formula, with those that its derivative and its relations need. *)
Fixpoint leaves (e : expr) (rest : list expr) : list expr :=
  match e with
  | Num _ => rest
  | Var _ => e :: rest
  | Add a b | Mul a b => leaves a (leaves b rest)
  | Call (Cos | Sin) a => leaves a (Call Cos a :: Call Sin a :: rest)
  | Call Log a => leaves a (e :: Call Inv a :: rest)
  | Call Sqrt a => leaves a (e :: Call Inv e :: rest)
  | Call _ a => leaves a (e :: rest)
  end.

(* Atoms take the even variables, which leaves the odd ones free. *)
Fixpoint collect (k : positive) (rest : list expr) (table : atoms) : atoms :=
  match rest with
  | [] => table
  | e :: later => collect (Pos.succ k) later
    match expand table e, e with
    | None, Var x => {| parameter_atoms := (x, Some (variable k~0)) :: parameter_atoms table; call_atoms :=
      call_atoms table |}
    | None, Call f a =>
      match expand table a with
      | Some p => {| parameter_atoms := parameter_atoms table; call_atoms := (k~0%positive, f, p) :: call_atoms table |}
      | None => table
      end
    | _, _ => table
    end
  end.

Definition atoms_of (es : list expr) : atoms :=
  collect 1 (fold_right leaves [] es) {| parameter_atoms := []; call_atoms := [] |}.

(* With v = 1 / g, p times the power of g that removes v. *)
Definition cleared (v : positive) (g p : poly) : poly :=
  fold_left (fun acc c => padd (pmul g acc) c) (coefficients v p) zero.

(* With v * v = square, p as a polynomial of degree one in v. *)
Definition even_and_odd (square : poly) : list poly -> poly * poly :=
  fold_right (fun c parts => (padd c (pmul square (snd parts)), fst parts)) (zero, zero).
Definition reduced (v : positive) (square p : poly) : poly :=
  let parts := even_and_odd square (coefficients v p) in padd (fst parts) (shift v (snd parts)).

Definition without (table : atoms) (p : poly) (atom : positive * function * poly) : poly :=
  match atom with
  | (v, Inv, g) => cleared v g p
  | (v, Sqrt, a) => reduced v a p
  | (v, Sin, a) => match find_call table Cos a with Some c => reduced v (psub one (pmul c c)) p | None => p end
  | _ => p
  end.

Definition vanishes (table : atoms) (p : poly) : bool := is_null (fold_left (without table) (call_atoms table) p).
Definition is_identity (table : atoms) (a b : expr) : bool :=
  match expand table a, expand table b with Some p, Some q => vanishes table (psub p q) | _, _ => false end.

Section Soundness.
  Variables (theta : valuation) (rho : positive -> R).
  Definition is_value (x : R) (p : poly) : Prop := value rho p = x.

  Definition valid (table : atoms) : Prop :=
    (forall x p, lookup x (parameter_atoms table) None = Some p -> is_value (theta x) p) /\
    forall v f p, In (v, f, p) (call_atoms table) -> domain f (value rho p) /\ rho v = call f (value rho p).

  Lemma find_call_sound table f p r : valid table -> find_call table f p = Some r ->
    domain f (value rho p) /\ value rho r = call f (value rho p).
  Proof.
    intros [_ V]. unfold find_call. destruct (find _ _) as [[[v g] q] |] eqn:E; intros [= <-].
    apply find_some in E as [I E]. simpl in E. destruct (same_function g f) eqn:S; [| discriminate].
    assert (g = f) as -> by now destruct g, f. rewrite value_variable, <- (same_sound rho _ _ E). exact (V _ _ _ I).
  Qed.

  Lemma polynomials_approximate table : valid table -> approximates (polynomials table) is_value.
  Proof.
    intros V. unfold is_value. split; simpl.
    - intros x y a b <- <-. apply value_add.
    - intros x y a b <- <-. apply value_mul.
    - now intros q a [= <-].
    - intros f x a b <-. unfold call_poly. destruct f; try now apply find_call_sound. destruct a as [q | low v high].
      + destruct (Qeq_bool q 0) eqn:E; intros [= <-]. now apply Q2R_inverse.
      + destruct (find_call table Inv (Node _ _ _)) eqn:E; [rewrite <- E; now apply find_call_sound | clear E].
        destruct (find_call _ _ _) eqn:E; intros [= <-]. apply find_call_sound in E as [D E]; [| exact V].
        rewrite value_scale, E. cbn [domain call] in *. rewrite value_scale, Q2R_Z in *. split; [| field]; lra.
  Qed.

  Lemma expand_sound table : valid table -> evaluates (expand table) is_value theta.
  Proof. intros V. apply (evaluate_sound (polynomials table)); [now apply polynomials_approximate | apply V]. Qed.

  Lemma collect_valid rest : forall k table, valid table -> Forall (defined theta) rest ->
    (forall i e, nth_error rest i = Some e -> rho (Pos.of_nat (Pos.to_nat k + i))~0%positive = eval theta e) ->
    valid (collect k rest table).
  Proof.
    induction rest as [| e rest IH]; intros k table V D H; [exact V |]. simpl. apply IH; [| now inversion D |].
    2: { intros i x Hx. rewrite <- (H (S i) x Hx). do 3 f_equal. lia. }
    specialize (H O e eq_refl). rewrite Nat.add_0_r, Pos2Nat.id in H. apply Forall_inv in D.
    destruct (expand table e); [exact V |]. destruct e as [| x | | | f a]; try exact V.
    - split; [| apply V]. intros y p. cbn [parameter_atoms lookup].
      destruct (String.eqb_spec x y) as [<- | _]; [| apply V].
      intros [= <-]. unfold is_value. now rewrite value_variable.
    - destruct (expand table a) as [p |] eqn:E; [| exact V]. apply (expand_sound _ V) in E as [_ E].
      split; [apply V |]. intros v g q [[= <- <- <-] | I]; [| now apply V]. rewrite E. split; [apply D | exact H].
  Qed.

  Lemma cleared_sound v g p : rho v * value rho g = 1 -> value rho (cleared v g p) = 0 -> value rho p = 0.
  Proof.
    intros H. rewrite <- (value_coefficients rho v p). unfold cleared.
    assert (F : forall cs acc, value rho (fold_left (fun acc c => padd (pmul g acc) c) cs acc) * rho v ^ length cs =
                               value rho acc + rho v * horner (rho v) (map (value rho) cs)).
    { induction cs as [| c cs IH]; intros acc; simpl; [ring |].
      rewrite (Rmult_comm (rho v)), <- Rmult_assoc, IH, value_add, value_mul.
      rewrite <- (Rmult_1_l (value rho acc)) at 2. rewrite <- H. ring. }
    intros Z. specialize (F (coefficients v p) zero). rewrite Z, value_zero in F.
    apply (Rmult_eq_reg_l (rho v)); [lra | intros E; rewrite E in H; lra].
  Qed.

  Lemma reduced_sound v square p : rho v * rho v = value rho square -> value rho (reduced v square p) = value rho p.
  Proof.
    intros H. rewrite <- (value_coefficients rho v p). unfold reduced. rewrite value_add, value_shift.
    induction (coefficients v p) as [| c cs IH]; simpl; [rewrite Q2R_0; ring |].
    rewrite <- IH, value_add, value_mul, <- H. ring.
  Qed.

  Lemma vanishes_sound table p : valid table -> vanishes table p = true -> value rho p = 0.
  Proof.
    intros V H. apply (is_null_sound rho) in H. pose proof (proj2 V) as A. revert p H A.
    induction (call_atoms table) as [| [[v f] a] rest IH]; intros p H A; [exact H |].
    apply IH in H; [| intros; apply A; now right]. destruct (A v f a (or_introl eq_refl)) as [D E].
    destruct f; simpl in H, D, E; try exact H.
    - apply cleared_sound in H; [exact H | rewrite E; now field].
    - rewrite reduced_sound in H; [exact H | rewrite E; apply sqrt_sqrt; lra].
    - destruct (find_call table Cos a) eqn:C; [| exact H]. apply (find_call_sound _ _ _ _ V) in C as [_ C].
      rewrite reduced_sound in H; [exact H |]. rewrite value_sub, value_mul, value_one, C, E. apply sin2.
  Qed.

  Lemma is_identity_sound table a b : valid table -> is_identity table a b = true -> eval theta a = eval theta b.
  Proof.
    unfold is_identity. intros V H. destruct (expand table a) eqn:A, (expand table b) eqn:B; try discriminate.
    apply (expand_sound _ V) in A as [_ A], B as [_ B]. apply (vanishes_sound _ _ V) in H.
    rewrite value_sub, A, B in H. lra.
  Qed.
End Soundness.

Lemma leaves_defined theta e : forall rest, defined theta e -> Forall (defined theta) rest ->
  Forall (defined theta) (leaves e rest).
Proof.
  induction e as [| | | | f a IH]; simpl; intros rest D R; auto; try (destruct D; auto).
  destruct f; apply IH; repeat constructor; simpl in *; auto; try lra. now apply Rgt_not_eq, sqrt_lt_R0.
Qed.

Lemma atoms_valid theta es (odd : positive -> R) : Forall (defined theta) es ->
  exists rho, (forall k, rho k~1%positive = odd k) /\ valid theta rho (atoms_of es).
Proof.
  intros D. set (all := fold_right leaves [] es).
  exists (fun v => match v with xO k => eval theta (nth (Pos.to_nat k - 1) all (Num 0)) | xI k => odd k | xH => 0 end).
  split; [reflexivity |]. apply collect_valid; [now split | |].
  - clear all. induction D; simpl; auto using leaves_defined.
  - intros i e H. rewrite Nat2Pos.id by lia. f_equal. apply nth_error_nth. rewrite <- H. f_equal. lia.
Qed.

(* Computable stand-ins for real numbers. Each kind has a relation `near` that its operations preserve. *)
From Coq Require Import Bool String List QArith Reals.
From GbnSym Require Import Network.

(* None means that the operation cannot be shown to have a value. *)
Record numbers := {
  carrier : Type;
  plus : carrier -> carrier -> carrier;
  times : carrier -> carrier -> carrier;
  constant : Q -> option carrier;
  applied : function -> carrier -> option carrier }.

Record approximates (N : numbers) (near : R -> carrier N -> Prop) : Prop := {
  near_plus : forall x y a b, near x a -> near y b -> near (x + y) (plus N a b);
  near_times : forall x y a b, near x a -> near y b -> near (x * y) (times N a b);
  near_constant : forall q a, constant N q = Some a -> near (Q2R q) a;
  near_applied : forall f x a b, near x a -> applied N f a = Some b -> domain f x /\ near (call f x) b }.

Definition is_some {X} (x : option X) : bool := if x then true else false.
Definition both {X} (f : X -> X -> X) (a b : option X) : option X :=
  match a, b with Some x, Some y => Some (f x y) | _, _ => None end.

Definition is_nonzero (N : numbers) (a : carrier N) : bool := is_some (applied N Inv a).

Lemma is_nonzero_sound N near x a : approximates N near -> near x a -> is_nonzero N a = true -> x <> 0.
Proof.
  unfold is_nonzero. intros H Ha. destruct (applied N Inv a) eqn:E; [intros _ | discriminate].
  exact (proj1 (near_applied _ _ H _ _ _ _ Ha E)).
Qed.

Fixpoint evaluate (N : numbers) (variable : string -> option (carrier N)) (e : expr) : option (carrier N) :=
  match e with
  | Num q => constant N q
  | Var x => variable x
  | Add a b => both (plus N) (evaluate N variable a) (evaluate N variable b)
  | Mul a b => both (times N) (evaluate N variable a) (evaluate N variable b)
  | Call f a => match evaluate N variable a with Some x => applied N f x | None => None end
  end.

(* `value` gives a stand-in for a formula at theta, and only if the formula is defined there. *)
Definition evaluates {T} (value : expr -> option T) (near : R -> T -> Prop) (theta : valuation) : Prop :=
  forall e a, value e = Some a -> defined theta e /\ near (eval theta e) a.

Lemma evaluate_sound N near variable theta : approximates N near ->
  (forall x a, variable x = Some a -> near (theta x) a) -> evaluates (evaluate N variable) near theta.
Proof.
  intros H Hv e. induction e as [q | x | a IHa b IHb | a IHa b IHb | f a IHa]; simpl; intros r E.
  - split; [exact I | exact (near_constant _ _ H _ _ E)].
  - auto.
  - destruct (evaluate N variable a), (evaluate N variable b); inversion E.
    destruct (IHa _ eq_refl), (IHb _ eq_refl). auto using (near_plus _ _ H).
  - destruct (evaluate N variable a), (evaluate N variable b); inversion E.
    destruct (IHa _ eq_refl), (IHb _ eq_refl). auto using (near_times _ _ H).
  - destruct (evaluate N variable a); [| discriminate]. destruct (IHa _ eq_refl) as [D Ha].
    destruct (near_applied _ _ H _ _ _ _ Ha E). auto.
Qed.

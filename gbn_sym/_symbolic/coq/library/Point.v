(* One exact value for every parameter, and computing there. *)
From Coq Require Import Bool String List QArith Reals.
From GbnSym Require Import Network Claims Sums Numbers Moments Substitution Residues Balls.

(* Residues are quick, and serve where all is rational. `lyapunov` has a matrix for each start that shows it stable. *)
Record point := { values_of : assignment; is_rational : bool; lyapunov : list matrix }.
Definition valuation_of (p : point) : valuation := values (values_of p).

Definition value_in (N : numbers) (p : point) (e : expr) : option (carrier N) :=
  evaluate N (fun _ => None) (substitute (values_of p) e).

Lemma value_in_sound N near p : approximates N near -> evaluates (value_in N p) near (valuation_of p).
Proof.
  intros H. unfold evaluates. apply (evaluates_substitute (evaluate N (fun _ => None))). now apply evaluate_sound.
Qed.

Definition numbers_at (p : point) : numbers := if is_rational p then residues else balls false.
Definition value_at (p : point) := value_in (numbers_at p) p.
Definition arithmetic_at (p : point) : arithmetic := with_values (numbers_at p) (value_at p).

Lemma numbers_at_sound p : exists near, approximates (numbers_at p) near /\
  evaluates (value_at p) near (valuation_of p).
Proof.
  assert (exists near, approximates (numbers_at p) near) as [near H];
    [| exists near; split; [| apply value_in_sound]; exact H].
  unfold numbers_at. destruct (is_rational p); eexists; [apply residues_approximate | apply balls_approximate].
Qed.

Definition is_known_nonzero (N : numbers) (x : number (carrier N)) : bool := match x with Known a =>
  is_nonzero N a | _ => false end.

Lemma known_nonzero p f x : (forall rel, tracks (arithmetic_at p) rel -> holds _ rel f x) ->
  is_known_nonzero (numbers_at p) x = true -> f (valuation_of p) <> 0.
Proof.
  destruct (numbers_at_sound p) as (near & A & V). intros H. specialize (H _ (with_values_tracks _ _ _ _ A V)).
  destruct x; try discriminate. now apply (is_nonzero_sound _ near).
Qed.

(* A quick guess at the same, on which no proof depends. *)
Definition looks_nonzero (p : point) : carrier (numbers_at p) -> bool :=
  match is_rational p as b return carrier (if b then residues else balls false) -> bool with
  | true => fun r => negb (r mod modulus =? 0)%Z
  | false => is_nonzero (balls false)
  end.

(* Opposite verdicts exclude each other. No export needs these theorems; they test the definitions in Claims. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims.
Import ListNotations.

Theorem global_excludes_twins d targets p : globally_identifiable d targets p -> ~ not_globally_identifiable d targets.
Proof.
  intros (P & _ & _ & Somewhere & Unique) (_ & _ & Twins).
  destruct (Twins p P Somewhere) as (t & t' & A & A' & N & Same & Differ). auto.
Qed.

Theorem no_symmetry_excludes_twins d targets p :
  identifiable_up_to d targets [] p -> ~ not_globally_identifiable d targets.
Proof.
  intros (_ & P & W & T & Somewhere & Unique). apply (global_excludes_twins _ _ p). do 4 (split; [assumption |]).
  intros t t' A A' N Same. now destruct (Unique t t' A A' N Same) as (word & ->%incl_l_nil & Agree).
Qed.

Theorem local_excludes_nowhere d parameters : locally_identifiable d parameters -> ~ nowhere_identifiable d parameters.
Proof.
  intros (theta & _ & A & J & Jacobian & Rank) (_ & _ & Nowhere).
  destruct (Nowhere theta A) as (delta & (x & X) & Listed & Keeps). apply X.
  assert (Zero : Forall (eq 0) (map delta parameters)).
  { apply Rank; [apply map_length |]. clear Rank Nowhere. unfold jacobian in Jacobian.
    induction Jacobian as [| f row fs rows D _ IH]; [easy |]. inversion Keeps; subst.
    intros r [<- | I]; [| apply IH; assumption].
    eapply uniqueness_limite; [apply D | assumption]. }
  rewrite Forall_forall in Zero. symmetry. now apply Zero, in_map, Listed.
Qed.

Lemma always_regular net theta : admissible net theta -> regular net [] theta.
Proof.
  intros A. split; [exact A |]. replace (select net []) with (@nil nat); [split; [easy | now intros []] |].
  unfold select. now induction (combine _ _).
Qed.

Theorem independent_excludes_dependent net q : independent net q [] -> ~ dependent net q.
Proof. intros (_ & _ & H) (_ & theta & A%always_regular & N). auto. Qed.

Theorem all_dimensions_excludes_dependent net q : independent_in_all_dimensions net q -> ~ dependent net q.
Proof. intros [H _]. now apply independent_excludes_dependent. Qed.

Theorem rank_excludes_rank net q items r s : has_rank net q items r -> r <> s -> ~ has_rank net q items s.
Proof.
  intros (_ & (t & T & Minor) & Bound) N (_ & (t' & T' & Minor') & Bound').
  pose proof (Bound _ _ T' Minor'). pose proof (Bound' _ _ T Minor). lia.
Qed.

Theorem independent_excludes_rank net q items r : independent net q items -> ~ has_rank net q items (S r).
Proof.
  intros (_ & _ & H) (_ & (theta & T%H & rows & columns & Rows & Columns & L & Square & Rank) & _).
  specialize (Rank (map (fun _ => 1) columns) (map_length _ _)).
  assert (Ones : Forall (eq 0) (map (fun _ => 1) columns)).
  { apply Rank. intros row (i & <- & I%Rows)%in_map_iff. clear - T I Columns.
    induction columns as [| j columns IH]; [reflexivity |]. apply incl_cons_inv in Columns as [J Columns].
    simpl. rewrite (T i j I J), IH by exact Columns. ring. }
  destruct columns; [simpl in Square; lia | apply Forall_inv in Ones; lra].
Qed.

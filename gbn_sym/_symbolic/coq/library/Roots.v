(* If a polynomial of degree n has n roots that differ at one point, it has no others at any point. *)
From Coq Require Import Bool List Reals Lra Lia.
From GbnSym Require Import Network Polynomials Rational.
Import ListNotations.

Section Roots.
  Variables (es : list expr) (source : valuation) (lead : valuation -> R).
  Notation inside theta := (Forall (defined theta) es).
  Notation algebraic := (algebraic es source).
  Hypotheses (Source : inside source) (Tame : are_tame es = true) (Lead : algebraic lead).

  Definition at_root (cs : list (valuation -> R)) (t : valuation) (x : R) : R :=
    horner x (map (fun c => c t) (cs ++ [lead])).

  Fixpoint quotient (r : valuation -> R) (cs : list (valuation -> R)) : list (valuation -> R) :=
    match cs with [] => [] | _ :: rest => (fun t => at_root cs t (r t)) :: quotient r rest end.

  Lemma division r t x cs :
    forall c, at_root (c :: cs) t x = at_root (c :: cs) t (r t) + (x - r t) * at_root (quotient r cs) t x.
  Proof.
    induction cs as [| e cs IH]; intros c; [unfold at_root; simpl; ring |].
    change (c t + x * at_root (e :: cs) t x = c t + r t * at_root (e :: cs) t (r t) + (x - r t) *
      (at_root (e :: cs) t (r t) + x * at_root (quotient r cs) t x)).
    rewrite IH. ring.
  Qed.

  Lemma at_root_algebraic r cs : algebraic r -> Forall algebraic cs -> algebraic (fun t => at_root cs t (r t)).
  Proof.
    intros A. induction 1; unfold at_root; simpl; apply algebraic_plus, algebraic_times; auto.
    now apply (algebraic_constant _ _ _ 0).
  Qed.

  Lemma all_roots rs : forall cs, length cs = length rs -> Forall algebraic cs -> NoDup (map (fun r => r source) rs) ->
    (forall r, In r rs -> algebraic r /\ forall t, inside t -> at_root cs t (r t) = 0) ->
    forall t x, inside t -> lead t <> 0 -> at_root cs t x = 0 -> exists r, In r rs /\ x = r t.
  Proof.
    induction rs as [| r rs IH]; intros [| c cs] L A Distinct H t x D N Z; try discriminate;
      [unfold at_root in Z; simpl in Z; lra |].
    destruct (H r (in_eq _ _)) as [Ar Root]. rewrite (division r), Root, Rplus_0_l in Z by exact D.
    apply Rmult_integral in Z as [Z | Z]; [exists r; split; [now left | lra] |].
    apply NoDup_cons_iff in Distinct as [New Distinct].
    assert (Q : Forall algebraic (quotient r cs)).
    { apply Forall_inv_tail in A. clear - A Ar Lead. induction A; constructor; auto using at_root_algebraic. }
    destruct (IH (quotient r cs)) with (t := t) (x := x) as (r' & I & E); eauto using in_cons.
    - injection L as <-. clear. induction cs; simpl; auto.
    - intros r' I. destruct (H r' (in_cons _ _ _ I)) as [Ar' Root']. split; [exact Ar' |].
      apply (cancel _ _ Source Tame _ (fun t => r' t - r t)); auto using at_root_algebraic, algebraic_minus.
      + intros E. apply New. replace (r source) with (r' source) by lra. now apply (in_map (fun r => r source)).
      + intros u Du ?. specialize (Root' u Du). rewrite (division r), Root in Root' by exact Du. nra.
  Qed.
End Roots.

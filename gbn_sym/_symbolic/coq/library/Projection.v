(* The conditional covariance is that of the residuals, however singular what is given. *)
From Coq Require Import Bool List Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Recursion.
Import ListNotations.

Definition vector := nat -> R.

Record subspace (P : vector -> Prop) : Prop := {
  has_zero : forall f, (forall k, f k = 0) -> P f;
  has_sum : forall a f g h, P g -> P h -> (forall k, f k = a * g k + h k) -> P f }.

Lemma subspace_ext P f g : subspace P -> P g -> (forall k, f k = g k) -> P f.
Proof. intros S G E. apply (has_sum _ S 0 _ g g); auto. intros. rewrite E. ring. Qed.

Lemma subspace_sum P m (c : nat -> R) (f : nat -> vector) : subspace P ->
  (forall p, (p < m)%nat -> c p <> 0 -> P (f p)) ->
  P (fun k => sum m (fun p => c p * f p k)).
Proof.
  intros S. induction m; intros H; [now apply S |]. assert (IH := IHm ltac:(auto)).
  destruct (Req_dec (c m) 0) as [Z | N].
  - apply (subspace_ext _ _ _ S IH). intros. simpl. rewrite Z. ring.
  - apply (has_sum _ S (c m) _ (f m) _ (H m (le_n _) N) IH). intros. simpl. ring.
Qed.

Definition mix (v : nat -> vector) (l : list nat) (x : list R) : vector := fun k => dot (map (fun j => v j k) l) x.

Fixpoint span (v : nat -> vector) (l : list nat) (f : vector) : Prop :=
  match l with [] => forall k, f k = 0 | c :: rest => exists a g, span v rest g /\ forall k, f k = a * v c k + g k end.

Lemma span_subspace v l : subspace (span v l).
Proof.
  induction l as [| c l IH]; split; simpl; auto.
  - intros a f g h G H E k. rewrite E, G, H. ring.
  - intros f Z. exists 0, f. split; [now apply IH | intros; ring].
  - intros a f g h (b & g' & G & Eg) (b' & h' & H & Eh) E. exists (a * b + b'), (fun k => a * g' k + h' k).
    split; [now apply (has_sum _ IH a _ g' h') | intros; rewrite E, Eg, Eh; ring].
Qed.

Lemma span_member v l c : In c l -> span v l (v c).
Proof.
  induction l; simpl; [easy |]. intros [-> | I]; [exists 1, (fun _ => 0) | exists 0, (v c)]; (split; [| intros; ring]);
    auto.
  now apply span_subspace.
Qed.

Lemma span_least P v l : subspace P -> (forall c, In c l -> P (v c)) -> forall f, span v l f -> P f.
Proof.
  intros S. induction l as [| c l IH]; simpl; intros H f; [apply S |]. intros (a & g & G & E).
  apply (has_sum _ S a _ (v c) g); auto.
Qed.

Lemma span_mix v l : forall f, span v l f -> exists x, length x = length l /\ forall k, f k = mix v l x k.
Proof.
  induction l; simpl; intros f; [now exists [] |]. intros (b & g & (x & L & G)%IHl & E). exists (b :: x).
  split; [simpl; auto | intros; rewrite E, G; unfold mix; simpl; ring].
Qed.

Lemma mix_span v l : forall x, span v l (mix v l x).
Proof.
  induction l; intros x; [easy |]. destruct x as [| b x]; [now apply span_subspace |].
  exists b, (mix v l x). split; [auto | intros; unfold mix; simpl; ring].
Qed.

Section InnerProduct.
  Variables (n : nat) (S : array).
  Hypotheses (Symmetric : symmetric S) (Positive : semidefinite n S).
  Notation "<< x , y >>" := (form n S x y).

  Lemma form_right a e f g h : (forall k, f k = a * g k + h k) -> <<e, f>> = a * <<e, g>> + <<e, h>>.
  Proof.
    intros E. unfold form. rewrite <- sum_scale, <- sum_plus. apply sum_ext. intros.
    rewrite <- sum_scale, <- sum_plus. apply sum_ext. intros. rewrite E. ring.
  Qed.

  Lemma form_left a e f g h : (forall k, f k = a * g k + h k) -> <<f, e>> = a * <<g, e>> + <<h, e>>.
  Proof. rewrite !(form_symmetric n S _ e) by exact Symmetric. apply form_right. Qed.

  Lemma form_zero e f : (forall k, f k = 0) -> <<e, f>> = 0.
  Proof. intros Z. do 2 (apply sum_zero; intros ? _). rewrite Z. ring. Qed.

  Lemma orthogonal_subspace e : subspace (fun f => <<e, f>> = 0).
  Proof. split; [apply form_zero |]. intros a f g h G H E. rewrite (form_right _ _ _ _ _ E), G, H. ring. Qed.

  Lemma form_mix e v l : forall x, <<e, mix v l x>> = dot (map (fun j => <<e, v j>>) l) x.
  Proof.
    induction l as [| j l IH]; intros [| b x]; try now apply form_zero.
    rewrite (form_right b e _ (v j) (mix v l x)), IH by (intros; unfold mix; simpl; ring). simpl. ring.
  Qed.

  Lemma null_vector e f : <<e, e>> = 0 -> <<f, e>> = 0.
  Proof.
    intros Z. destruct (Req_dec <<f, e>> 0) as [| N]; [assumption | exfalso]. set (a := - (<<f, f>> + 1) / <<f, e>>).
    pose proof (Positive (fun k => a * e k + f k)) as P. pose proof (Positive f).
    rewrite (form_left a _ _ e f), !(form_right a _ (fun k => a * e k + f k) e f), Z, (form_symmetric n S e f) in P
      by auto.
    assert (a * <<f, e>> = - (<<f, f>> + 1)) by (unfold a; now field). lra.
  Qed.

  Definition is_residual (v : nat -> vector) (l : list nat) (u e : vector) : Prop :=
    span v l (fun k => u k - e k) /\ forall c, In c l -> <<e, v c>> = 0.

  Lemma residual_orthogonal v l u e f : is_residual v l u e -> span v l f -> <<e, f>> = 0.
  Proof. intros [_ O]. now apply (span_least _ v l (orthogonal_subspace e)). Qed.

  (* Against what is orthogonal to the span, a vector and its residual are alike. *)
  Lemma residual_alike v l u e f : is_residual v l u e -> (forall c, In c l -> <<f, v c>> = 0) -> <<f, u>> = <<f, e>>.
  Proof.
    intros [R _] O. rewrite (form_right 1 f u (fun k => u k - e k) e) by (intros; ring).
    rewrite (span_least _ v l (orthogonal_subspace f) O _ R). ring.
  Qed.

  Lemma residual_step v l c u e r : is_residual v l u e -> is_residual v l (v c) r ->
    is_residual v (c :: l) u (fun k => - (<<e, v c>> / <<r, v c>>) * r k + e k).
  Proof.
    intros E R. set (a := <<e, v c>> / <<r, v c>>). split.
    - exists a, (fun k => - a * (v c k - r k) + (u k - e k)). split; [| intros; ring].
      now apply (has_sum _ (span_subspace v l) (- a) _ _ _ (proj1 R) (proj1 E)).
    - intros j I. rewrite (form_left (- a) _ _ r e) by reflexivity. destruct I as [<- | I].
      + destruct (Req_dec <<r, v c>> 0) as [Z | N]; [| unfold a; now field]. rewrite Z.
        rewrite (residual_alike _ _ _ _ _ R (proj2 R)) in Z.
        rewrite (residual_alike _ _ _ _ _ R (proj2 E)), (null_vector _ _ Z). ring.
      + rewrite (proj2 R), (proj2 E) by exact I. ring.
  Qed.

  Lemma residual_exists v l : forall u, exists e, is_residual v l u e.
  Proof.
    induction l as [| c l IH]; intros u; [exists u; split; [intros k; ring | easy] |].
    destruct (IH u) as [e E], (IH (v c)) as [r R]. eexists. exact (residual_step _ _ _ _ _ _ E R).
  Qed.

  Lemma residual_unique v l u e e' f : is_residual v l u e -> is_residual v l u e' -> <<e, f>> = <<e', f>>.
  Proof.
    intros E E'. destruct (residual_exists v l f) as [r R].
    rewrite (residual_alike _ _ _ _ _ R (proj2 E)), (residual_alike _ _ _ _ _ R (proj2 E')), !(form_symmetric n S _ r)
      by auto.
    now rewrite <- (residual_alike _ _ _ _ _ E (proj2 R)), <- (residual_alike _ _ _ _ _ E' (proj2 R)).
  Qed.

  Lemma conditional_residual v M l : (forall i j, M i j = <<v i, v j>>) ->
    forall i e, is_residual v l (v i) e -> forall j, conditional M l i j = <<e, v j>>.
  Proof.
    intros G. induction l as [| c l IH]; intros i e E j.
    - simpl. rewrite G. apply (residual_unique v [] (v i)); [split; [intros k; ring | easy] | exact E].
    - destruct (residual_exists v l (v i)) as [f F], (residual_exists v l (v c)) as [r R].
      rewrite (residual_unique _ _ _ _ _ _ E (residual_step _ _ _ _ _ _ F R)). erewrite form_left by reflexivity.
      simpl. rewrite !(IH _ _ F), !(IH _ _ R). unfold Rdiv. ring.
  Qed.
End InnerProduct.

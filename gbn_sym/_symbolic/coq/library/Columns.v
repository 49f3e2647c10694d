(* Independent columns, by elimination without division. *)
From Coq Require Import Bool List Reals Lra Lia.
From GbnSym Require Import Network Claims Sums.
Import ListNotations.

Section Columns.
  Context {I : Type}.

  Definition solution (F : I -> nat -> R) (rows : list I) (js : list nat) (x : list R) : Prop :=
    length x = length js /\ forall i, In i rows -> dot (map (F i) js) x = 0.
  Definition independent_columns F rows js : Prop := forall x, solution F rows js x -> Forall (eq 0) x.

  Lemma independent_rank F rows js : full_column_rank (length js) (map (fun i => map (F i) js) rows) <->
    independent_columns F rows js.
  Proof.
    split; [intros H x [L Z] | intros H x L Z]; apply H; auto.
    - intros row (i & <- & R)%in_map_iff. auto.
    - split; [exact L |]. intros i R. apply Z. now apply (in_map (fun i => map (F i) js)).
  Qed.

  Lemma dot_zero r : forall x, Forall (eq 0) x -> dot r x = 0.
  Proof. induction r; intros x H; [reflexivity |]. destruct H as [| y x <- H]; simpl; rewrite ?IHr; auto; ring. Qed.

  Lemma dot_linear a b (f g : nat -> R) js : forall x, dot (map (fun j => a * f j + b * g j) js) x =
    a * dot (map f js) x + b * dot (map g js) x.
  Proof. induction js; intros []; simpl; rewrite ?IHjs; ring. Qed.

  Definition pivoted (F : I -> nat -> R) (p : I) (j : nat) : I -> nat -> R :=
    fun i k => F p j * F i k + - F i j * F p k.

  Lemma extended F rows p j js x : F p j <> 0 -> solution (pivoted F p j) rows js x ->
    solution F rows (j :: js) (- dot (map (F p) js) x / F p j :: x).
  Proof.
    intros N [L Z]. split; [simpl; auto |]. intros i R%Z. unfold pivoted in R. rewrite dot_linear in R. simpl.
    apply (Rmult_eq_reg_l (F p j)); [field_simplify; lra | exact N].
  Qed.

  Lemma independent_step F rows p j js : In p rows -> F p j <> 0 ->
    independent_columns F rows (j :: js) <-> independent_columns (pivoted F p j) rows js.
  Proof.
    intros P N. split; intros H x S; [exact (Forall_inv_tail (H _ (extended _ _ _ _ _ _ N S))) |].
    destruct S as [L Z], x as [| a x]; [constructor |]. simpl in L, Z. pose proof (Z _ P) as Zp.
    assert (X : Forall (eq 0) x).
    { apply H. split; [lia |]. intros i R%Z. unfold pivoted. rewrite dot_linear.
      replace (dot (map (F i) js) x) with (- (F i j * a)) by lra.
      replace (dot (map (F p) js) x) with (- (F p j * a)) by lra. ring. }
    constructor; [| exact X]. rewrite (dot_zero _ _ X) in Zp. nra.
  Qed.

  Lemma pivot_or_solution F rows j js :
    (exists p, In p rows /\ F p j <> 0) \/ solution F rows (j :: js) (1 :: repeat 0 (length js)).
  Proof.
    destruct (Forall_Exists_dec (fun p => F p j = 0) (fun p => Req_EM_T (F p j) 0) rows) as [H | H%Exists_exists];
      [right | now left].
    split; [simpl; now rewrite repeat_length |]. intros i R. rewrite Forall_forall in H. simpl.
    rewrite (H _ R), dot_zero; [ring |].
    apply Forall_forall. now intros x ->%repeat_spec.
  Qed.

  Lemma underdetermined js : forall F rows, (length rows < length js)%nat -> exists x, solution F rows js x /\
    Exists (fun a => a <> 0) x.
  Proof.
    induction js as [| j js IH]; intros F rows L; [easy |].
    destruct (pivot_or_solution F rows j js) as [(p & (l & r & ->)%in_split & N) | S];
      [| eexists; split; [exact S | left; lra]].
    destruct (IH (pivoted F p j) (l ++ r)) as (x & [Lx Z] & X); [rewrite app_length in *; simpl in L; lia |].
    eexists. split; [apply (extended _ _ p _ _ x N) | now right]. split; [exact Lx |].
    intros i [R | [<- | R]]%in_app_or; auto using in_or_app. unfold pivoted. rewrite dot_linear. ring.
  Qed.

  Lemma few_columns F rows js : independent_columns F rows js -> (length js <= length rows)%nat.
  Proof.
    intros H. apply Nat.nlt_ge. intros (x & S%H & (a & A & N)%Exists_exists)%(underdetermined js F).
    rewrite Forall_forall in S. apply S in A. congruence.
  Qed.

  (* Columns that are independent somewhere are so wherever one polynomial in their entries is not zero. *)
  Lemma independence_spreads {X} (ring : (X -> R) -> Prop) rows there : (forall c, ring (fun _ => c)) ->
    (forall f g, ring f -> ring g -> ring (fun t => f t + g t)) ->
      (forall f g, ring f -> ring g -> ring (fun t => f t * g t)) ->
    forall js (F : X -> I -> nat -> R), (forall i j, In i rows -> In j js -> ring (fun t => F t i j)) ->
    independent_columns (F there) rows js -> exists d, ring d /\ d there <> 0 /\ forall t, d t <> 0 ->
      independent_columns (F t) rows js.
  Proof.
    intros Const Plus Times. induction js as [| j js IH]; intros F G H.
    { exists (fun _ => 1). repeat split; [auto | lra | now intros t _ [] []]. }
    destruct (pivot_or_solution (F there) rows j js) as [(p & P & N) | S%H]; [| inversion S; lra].
    destruct (IH (fun t => pivoted (F t) p j)) as (d & D & M & Spread); [| now apply independent_step |].
    - intros i k R K. unfold pivoted. apply Plus; apply Times; try (apply G; simpl; auto).
      replace (fun t => - F t i j) with (fun t => -1 * F t i j)
        by (apply FunctionalExtensionality.functional_extensionality; intros; ring).
      apply Times; [apply Const | apply G; simpl; auto].
    - exists (fun t => F t p j * d t). repeat split; [apply Times; [apply G; simpl |]; auto | auto |].
      intros t []%Rmult_neq_0_reg. apply (independent_step _ _ p); auto.
  Qed.
End Columns.

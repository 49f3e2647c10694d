(* Checking that a network is well formed, and that a point is admissible. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Numbers Moments Symbolic Substitution Balls Definite Point.
Import ListNotations.

Definition listed (x : string) (l : list string) : bool := existsb (String.eqb x) l.

Lemma listed_In x l : listed x l = true <-> In x l.
Proof.
  unfold listed. rewrite existsb_exists. split; [intros (y & H & E); apply String.eqb_eq in E; now subst |].
  exists x. now rewrite String.eqb_refl.
Qed.

Fixpoint is_ordered (earlier : list string) (rest : list node) : bool :=
  match rest with
  | [] => true
  | v :: later =>
    negb (listed (name v) earlier) && forallb (fun x => listed x earlier) (map fst (parents v ++ correlated v)) &&
    is_ordered (name v :: earlier) later
  end.

Lemma is_ordered_sound rest : forall earlier, is_ordered earlier rest = true -> ordered earlier rest.
Proof.
  induction rest; simpl; [easy |]. intros earlier [[F P]%andb_prop O]%andb_prop. repeat split; auto.
  - intros I%listed_In. now rewrite I in F.
  - intros x I. rewrite forallb_forall in P. now apply listed_In, P.
Qed.

(* The sum over p of weight p times term p, without the terms whose weight is zero. *)
Fixpoint weighted (n : nat) (weight term : nat -> expr) : expr :=
  match n with O => Num 0 | S m => if is_zero (weight m) then weighted m weight term
    else weighted m weight term + weight m * term m end.

Lemma eval_weighted theta n weight term :
  eval theta (weighted n weight term) = sum n (fun p => eval theta (weight p) * eval theta (term p)).
Proof.
  induction n; simpl; [apply Q2R_0 |]. destruct (is_zero _) eqn:Z; simpl; rewrite IHn, ?(is_zero_sound _ _ Z); ring.
Qed.

Definition moved (n : nat) (F U : matrix) (i j : nat) : expr :=
  weighted n (entry F i) (fun p => weighted n (entry F j) (entry U p)).

Lemma eval_moved theta n F U i j :
  eval theta (moved n F U i j) = form n (entries theta U) (entries theta F i) (entries theta F j).
Proof.
  unfold moved. rewrite eval_weighted. apply sum_ext. intros. rewrite eval_weighted, <- sum_scale. apply sum_ext.
  intros.
  unfold entries. ring.
Qed.

Definition is_solved (table : atoms) (s : start) : bool :=
  let (F, U) := (transition s, stationary s) in
  forallb (fun '(i, j) => is_identity table (entry U i j)
      (entry (drive s) i j + if is_covariance s then moved (length F) F U i j
        else weighted (length F) (entry F i) (fun p => entry U p j)))
    (list_prod (seq 0 (length F)) (seq 0 (length (hd [] U)))).

Definition is_well_formed (net : network) : bool :=
  is_ordered [] (nodes net) && if starts net then true else forallb (is_solved (atoms_of (formulas net))) (starts net).

Lemma is_well_formed_sound net : is_well_formed net = true -> well_formed net.
Proof.
  intros [O S]%andb_prop. split; [now apply is_ordered_sound |]. intros theta D.
  destruct (atoms_valid theta _ (fun _ => 0) D) as (rho & _ & V). destruct (starts net); [constructor |].
  revert S. apply forallb_Forall. intros u _ H i j Hi Hj. unfold is_solved in H. rewrite forallb_forall in H.
  specialize (H (i, j) ltac:(apply in_prod; apply in_seq; lia)). apply (is_identity_sound _ _ _ _ _ V) in H.
  unfold entries at 1. rewrite H. simpl. destruct (is_covariance u); now rewrite ?eval_moved, ?eval_weighted.
Qed.

Definition do_all_exist (net : network) (items : list item) : bool :=
  forallb (fun x => if select net [x] then false else true) items.

Lemma do_all_exist_sound net items : do_all_exist net items = true -> all_exist net items.
Proof. unfold do_all_exist. rewrite forallb_forall. intros H x I%H. now destruct (select net [x]). Qed.

Definition is_well_designed (d : design) : bool :=
  forallb (fun e => is_well_formed (model_of e) && do_all_exist (model_of e) (concat (patterns e))) d.

Lemma is_well_designed_sound d : is_well_designed d = true -> well_designed d.
Proof. apply forallb_Forall. intros e _ H. split_tests. auto using is_well_formed_sound, do_all_exist_sound. Qed.

Section AtPoint.
  Variable p : point.
  Let exact := value_in exactly p.
  Let exact_sound : evaluates exact inside (valuation_of p) := value_in_sound _ _ p (balls_approximate true).

  Definition are_defined (es : list expr) : bool := forallb (fun e => is_some (exact e)) es.

  Lemma are_defined_sound es : are_defined es = true -> Forall (defined (valuation_of p)) es.
  Proof. apply forallb_Forall. intros e _. destruct (exact e) eqn:E; [now apply exact_sound in E | discriminate]. Qed.

  Definition values_table (n : nat) (f : nat -> nat -> expr) :=
    tabulate n (fun i => tabulate n (fun j => exact (f i j))).

  Lemma table_positive strict n f : is_positive_form strict n (values_table n f) = true ->
    let M i j := eval (valuation_of p) (f i j) in if strict then definite n M else semidefinite n M.
  Proof.
    apply is_positive_form_sound. intros i j a. unfold values_table. rewrite nth_tabulate.
    destruct (i <? n)%nat; [rewrite nth_tabulate | now destruct j].
    destruct (j <? n)%nat; [apply exact_sound | discriminate].
  Qed.

  Definition shows_stable (F P : matrix) : bool :=
    let n := length F in
    is_positive_form true n (values_table n (entry P)) &&
    is_positive_form true n (values_table n (fun i j => (entry P i j + negative (moved n F P i j))%expr)).

  Definition is_admissible (net : network) : bool :=
    are_defined (formulas net) && is_positive_form false (size net) (noise_table net exact) &&
    forallb (fun M => is_positive_form false (length M) (values_table (length M) (entry M))) (covariances net) &&
    forallb (fun s => existsb (shows_stable (transition s)) (lyapunov p)) (starts net).

  Lemma is_admissible_sound net : is_admissible net = true -> admissible net (valuation_of p).
  Proof.
    intros [[[D N]%andb_prop C]%andb_prop S]%andb_prop. repeat split.
    - now apply are_defined_sound.
    - exact (table_positive false (size net) (innovation net) N).
    - revert C. apply forallb_Forall. intros M _. apply (table_positive false).
    - revert S. apply forallb_Forall. intros s _ (P & _ & [A B]%andb_prop)%existsb_exists.
      apply (table_positive true) in A, B.
      exists (entries (valuation_of p) P). split; [exact A |]. intros x H. eapply Rlt_le_trans; [exact (B x H) | right].
      do 2 (apply sum_ext; intros ? _). simpl. rewrite eval_moved, Q2R_Z. unfold entries. ring.
  Qed.

  Definition is_allowed (d : design) (more : list expr) : bool := forallb (fun e => is_admissible (model_of e)) d &&
    are_defined more.

  Lemma is_allowed_sound d more : is_allowed d more = true -> allowed d more (valuation_of p).
  Proof.
    intros [A D]%andb_prop. split; [| now apply are_defined_sound]. revert A. apply forallb_Forall.
    auto using is_admissible_sound.
  Qed.
End AtPoint.

Definition all_formulas (d : design) (more : list expr) : list expr :=
  flat_map (fun e => formulas (model_of e)) d ++ more.

Lemma allowed_defined d more theta : allowed d more theta -> Forall (defined theta) (all_formulas d more).
Proof.
  intros [A D]. apply Forall_app. split; [| exact D]. apply Forall_flat_map. revert A. apply Forall_impl.
  now intros e [].
Qed.

(* Checking that values stay admissible near a point. In the Schur complements of each covariance, a pivot is
   positive at the point, and so nearby, or else its row is zero wherever its formulas are defined. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Numbers Symbolic Substitution Balls Definite Point Admissible.
From GbnSym Require Import Rational Generic Continuity.
Import ListNotations.

(* A formula with its value at the point. The formula is expanded only if it has to be zero. *)
Definition germ := (expr * ball)%type.
Definition germ_plus (a b : germ) : germ :=
  if is_zero (fst a) then b else if is_zero (fst b) then a else ((fst a + fst b)%expr, ball_plus true (snd a) (snd b)).
Definition germ_times (a b : germ) : germ := ((fst a * fst b)%expr, ball_times true (snd a) (snd b)).
Definition germ_of_number (q : Q) : germ := (Num q, Exact q).
Definition germ_at (table : list (list germ)) (i j : nat) : germ := nth j (nth i table []) (germ_of_number 0).
Definition is_null_germ (a : germ) : bool := is_zero (fst a) || is_identity (atoms_of [fst a]) (fst a) (Num 0).

Definition eliminate (m : nat) (c : germ) (table : list (list germ)) : list (list germ) :=
  tabulate m (fun i =>
    let lead := germ_at table m i in
    if is_zero (fst lead) then nth i table [] else
    let factor := germ_times c lead in
    tabulate m (fun j =>
      let top := germ_at table m j in
      if is_zero (fst top) then germ_at table i j else germ_plus (germ_at table i j) (germ_times factor top))).

Fixpoint stays_positive (strict : bool) (n : nat) (table : list (list germ)) : bool :=
  match n with
  | O => true
  | S m =>
    let pivot := germ_at table m m in
    match is_positive (snd pivot), ball_inverse (snd pivot) with
    | true, Some inverse =>
      stays_positive strict m (eliminate m (germ_times (germ_of_number (-1)) (Call Inv (fst pivot), inverse)) table)
    | _, _ => if strict then false else
      forallb (fun j => is_null_germ (germ_at table m j)) (seq 0 n) && stays_positive strict m table
    end
  end.

Section Tests.
  (* The values in question are the images under g of those near p. `witnesses` show that the starts are stable. *)
  Variables (u : uses) (p : point) (g : assignment) (witnesses : list matrix).

  Definition germ_of (e : expr) : option germ :=
    let e := substitute g e in if is_continuous u e then option_map (pair e) (value_in exactly p e) else None.

  Definition is_positive_nearby (strict : bool) (n : nat) (f : nat -> nat -> expr) : bool :=
    let table := tabulate n (fun i => tabulate n (fun j => germ_of (f i j))) in
    let cell i j := match nth j (nth i table []) None with Some a => a | None => germ_of_number 0 end in
    forallb (forallb is_some) table &&
    stays_positive strict n (tabulate n (fun i => tabulate n (fun j => germ_plus (cell i j) (cell j i)))).

  Definition are_defined_nearby : list expr -> bool := forallb (fun e => is_some (germ_of e)).

  Definition is_stable_nearby (F P : matrix) : bool :=
    is_positive_nearby true (length F) (entry P) &&
    is_positive_nearby true (length F) (fun i j => (entry P i j + negative (moved (length F) F P i j))%expr).

  Definition is_admissible_nearby (net : network) : bool :=
    are_defined_nearby (formulas net) && is_positive_nearby false (size net) (innovation net) &&
    forallb (fun M => is_positive_nearby false (length M) (entry M)) (covariances net) &&
    forallb (fun s => existsb (is_stable_nearby (transition s)) witnesses) (starts net).

  Definition is_allowed_nearby (d : design) (more : list expr) : bool :=
    forallb (fun e => is_admissible_nearby (model_of e)) d && are_defined_nearby more.
End Tests.

Section Soundness.
  Variables (es : list expr) (p : point) (target : valuation).
  Notation source := (valuation_of p).
  Notation u := (uses_of es).
  Notation along := (path u source target).

  Definition describes (f : valuation -> R) (a : germ) : Prop :=
    (forall t, f t = eval t (fst a)) /\ continuous es source target (fst a) /\ inside (f source) (snd a).

  Lemma describes_same f h a : describes f a -> (forall t, h t = f t) -> describes h a.
  Proof. intros (E & C & B) H. split; [congruence | now rewrite H]. Qed.

  Lemma describes_zero f a : describes f a -> is_zero (fst a) = true -> forall t, f t = 0.
  Proof. intros [E _] Z t. rewrite E. now apply Moments.is_zero_sound. Qed.

  Lemma describes_plus f h a b : describes f a -> describes h b -> describes (fun t => f t + h t) (germ_plus a b).
  Proof.
    intros A B. unfold germ_plus. destruct (is_zero (fst a)) eqn:Y; [| destruct (is_zero (fst b)) eqn:Z].
    - apply (describes_same _ _ _ B). intros. rewrite (describes_zero _ _ A Y). ring.
    - apply (describes_same _ _ _ A). intros. rewrite (describes_zero _ _ B Z). ring.
    - destruct A as (? & ? & ?), B as (? & ? & ?).
      split; [simpl; congruence | split; [now apply continuous_both | now apply plus_sound]].
  Qed.

  Lemma describes_times f h a b : describes f a -> describes h b -> describes (fun t => f t * h t) (germ_times a b).
  Proof.
    intros (? & ? & ?) (? & ? & ?). split; [simpl; congruence | split;
      [now apply continuous_both | now apply times_sound]].
  Qed.

  Lemma null_nearby f a : describes f a -> is_null_germ a = true -> nearby (fun s => f (along s) = 0).
  Proof.
    intros A [Z | Z]%orb_prop; [apply nearby_half; intros; now apply (describes_zero _ _ A) |].
    destruct A as (E & [_ D] & _). apply (nearby_impl _ _ D). intros s S.
    destruct (atoms_valid (along s) [fst a] (fun _ => 0)) as (rho & _ & V); [now repeat constructor |].
    rewrite E, (is_identity_sound _ _ _ _ _ V Z). apply Q2R_0.
  Qed.

  Lemma nth_below {X} n (f : nat -> X) i x : (i < n)%nat -> nth i (tabulate n f) x = f i.
  Proof. intros L%Nat.ltb_lt. now rewrite nth_tabulate, L. Qed.

  Lemma stays_positive_sound strict n : forall (M : valuation -> array) table, (forall t, symmetric (M t)) ->
    (forall i j, (i < n)%nat -> (j < n)%nat -> describes (fun t => M t i j) (germ_at table i j)) ->
    stays_positive strict n table = true -> nearby (fun s => positive_form strict n (M (along s))).
  Proof.
    induction n as [| m IH]; intros M table Sym H E.
    { apply nearby_half. split; [intros x; apply Rle_refl | lia]. }
    cbn [stays_positive] in E. cbv zeta in E. set (singular := if strict then false else _) in E.
    assert (Singular : singular = true -> nearby (fun s => positive_form strict (S m) (M (along s)))).
    { clear E. unfold singular. destruct strict; [easy |]. intros [Z E%(IH M)]%andb_prop; auto.
      rewrite forallb_forall in Z. assert (Row := nearby_all (fun j s => M (along s) m j = 0) (seq 0 (S m))).
      refine (nearby_impl _ _ (nearby_both _ _ E (Row _)) _).
      - intros j J. apply (null_nearby (fun t => M t m j) (germ_at table m j)); [apply in_seq in J; apply H;
        lia | auto].
      - intros s [P R]. rewrite Forall_forall in R. apply zero_pivot; auto. intros j J. apply R, in_seq. lia. }
    destruct (is_positive _) eqn:Pos; [| auto]. destruct (ball_inverse _) as [inverse |] eqn:I; [clear Singular | auto].
    destruct (H m m) as (Same & C & B); auto. apply (is_positive_sound _ _ B) in Pos.
    apply (inverse_sound _ _ _ B) in I as [N I]. rewrite Same in Pos, N.
    apply (IH (fun t => eliminated m (M t))) in E; [| intros; now apply eliminated_symmetric |].
    - apply (nearby_impl _ _ (nearby_both _ _ E (tends_domain Log _ _ Pos (proj1 C)))). intros s [P Q].
      apply positive_pivot; auto. now rewrite Same.
    - intros i j Hi Hj. unfold germ_at at 1, eliminate, eliminated. rewrite nth_below by exact Hi. cbv zeta.
      assert (Old := H i j ltac:(lia) ltac:(lia)). assert (Lead := H m i ltac:(lia) ltac:(lia)).
      assert (Top := H m j ltac:(lia) ltac:(lia)). destruct (is_zero _) eqn:Y.
      { apply (describes_same _ _ _ Old). intros. rewrite (describes_zero _ _ Lead Y). ring. }
      rewrite nth_below by exact Hj. destruct (is_zero (fst (germ_at table m j))) eqn:Z.
      { apply (describes_same _ _ _ Old). intros. rewrite (describes_zero _ _ Top Z). ring. }
      apply describes_plus; [exact Old |]. do 2 (apply describes_times; [| assumption]).
      apply (describes_times (fun _ => Q2R (-1))); [split; [easy | split; [apply continuous_number | easy]] |].
      split; [intros; now rewrite Same | split; [now apply continuous_call | exact I]].
  Qed.

  Hypothesis Source : Forall (defined source) es.
  Variables (g : assignment) (witnesses : list matrix).

  Lemma germ_of_sound e a : germ_of u p g e = Some a ->
    describes (fun t => eval (image g t) e) a /\ nearby (fun s => defined (along s) (substitute g e)).
  Proof.
    unfold germ_of. destruct (is_continuous _ _) eqn:C; [| easy]. destruct (value_in _ _ _) eqn:V; intros [= <-].
    apply (value_in_sound _ _ p (balls_approximate true)) in V as [D V].
    apply (is_continuous_sound _ _ target Source) in C; [| exact D]. rewrite eval_substitute in V.
    split; [| apply C]. split; [intros; symmetry; apply eval_substitute | now split].
  Qed.

  Lemma substituted_nearby more : are_defined_nearby u p g more = true ->
    nearby (fun s => Forall (fun e => defined (along s) (substitute g e)) more).
  Proof.
    unfold are_defined_nearby. rewrite forallb_forall. intros H. apply nearby_all. intros e I%H.
    destruct (germ_of _ _ _ _) eqn:E; [now apply germ_of_sound in E | easy].
  Qed.

  Lemma defined_nearby more : are_defined_nearby u p g more = true ->
    nearby (fun s => Forall (defined (image g (along s))) more).
  Proof. intros H%substituted_nearby. apply (nearby_impl _ _ H). intros s. apply Forall_impl, defined_substitute. Qed.

  Lemma positive_nearby strict n f : is_positive_nearby u p g strict n f = true ->
    nearby (fun s => let M i j := eval (image g (along s)) (f i j) in
      if strict then definite n M else semidefinite n M).
  Proof.
    intros [All E]%andb_prop.
    apply (stays_positive_sound _ _ (fun t i j => eval (image g t) (f i j) + eval (image g t) (f j i))) in E.
    - apply (nearby_impl _ _ E). intros s. apply symmetric_part.
    - intros t i j. ring.
    - assert (Cell : forall i j, (i < n)%nat -> (j < n)%nat -> is_some (germ_of u p g (f i j)) = true).
      { intros i j Hi Hj. apply (forallb_nth _ _ [] i) in All; [| reflexivity]. rewrite nth_below in All by exact Hi.
        apply (forallb_nth _ _ (Some (germ_of_number 0)) j) in All; [now rewrite nth_below in All | reflexivity]. }
      intros i j Hi Hj. unfold germ_at. rewrite !nth_below by assumption.
      pose proof (Cell i j Hi Hj). pose proof (Cell j i Hj Hi).
      destruct (germ_of u p g (f i j)) eqn:A, (germ_of u p g (f j i)) eqn:B; try discriminate.
      apply describes_plus; now apply germ_of_sound.
  Qed.

  Lemma admissible_nearby net : is_admissible_nearby u p g witnesses net = true ->
    nearby (fun s => admissible net (image g (along s))).
  Proof.
    intros [[[D N]%andb_prop C]%andb_prop S]%andb_prop. rewrite forallb_forall in C, S. repeat apply nearby_both.
    - now apply defined_nearby.
    - exact (positive_nearby _ _ _ N).
    - apply nearby_all. intros M I%C. exact (positive_nearby _ _ _ I).
    - apply nearby_all. intros start (P & _ & [A%positive_nearby B%positive_nearby]%andb_prop)%S%existsb_exists.
      apply (nearby_impl _ _ (nearby_both _ _ A B)). intros s [A' B']. exists (entries (image g (along s)) P).
      split; [exact A' |]. intros x H. eapply Rlt_le_trans; [exact (B' x H) | right].
      do 2 (apply sum_ext; intros ? _). simpl. rewrite eval_moved, Q2R_Z. unfold entries. ring.
  Qed.

  Lemma allowed_nearby d more : is_allowed_nearby u p g witnesses d more = true ->
    nearby (fun s => allowed d more (image g (along s))).
  Proof.
    intros [A D]%andb_prop. apply nearby_both; [| now apply defined_nearby]. rewrite forallb_forall in A.
    apply nearby_all. auto using admissible_nearby.
  Qed.
End Soundness.

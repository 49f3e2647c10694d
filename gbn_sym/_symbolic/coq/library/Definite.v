(* Deciding that a matrix is positive definite or semidefinite, by Schur complements. *)
From Coq Require Import Bool List QArith Reals Lra Lia.
From GbnSym Require Import Network Sums Numbers Balls.
Import ListNotations.

Fixpoint descending (n : nat) : list nat := match n with O => [] | S m => m :: descending m end.
Notation exactly := (balls true).

Definition subtract (c : ball) (top : list ball) (r : list ball) : list ball :=
  match r with
  | lead :: rest =>
    if is_exact_zero lead then rest else
    let factor := ball_times true c lead in
      map (fun '(a, b) => ball_plus true a (ball_times true factor b)) (combine rest top)
  | [] => []
  end.

(* Rows and columns run from the last coordinate to the first. *)
Fixpoint schur (strict : bool) (n : nat) (rows : list (list ball)) : bool :=
  match n, rows with
  | O, _ => true
  | S m, (p :: top) :: rest =>
    match is_positive p, ball_inverse p with
    | true, Some inverse => schur strict m (map (subtract (ball_times true (Exact (-1)) inverse) top) rest)
    | _, _ => negb strict && forallb is_exact_zero (p :: top) && schur strict m (map (@tl ball) rest)
    end
  | _, _ => false
  end.

Definition positive_form (strict : bool) (n : nat) (M : array) : Prop :=
  semidefinite n M /\ (strict = true -> forall x, form n M x x = 0 -> forall i, (i < n)%nat -> x i = 0).

Definition encloses (f : nat -> R) (l : list nat) (r : list ball) : Prop := Forall2 (fun j => inside (f j)) l r.

Lemma In_descending n i : In i (descending n) <-> (i < n)%nat.
Proof. induction n; simpl; [| rewrite IHn]; lia. Qed.

Lemma form_last m M x : symmetric M ->
  form (S m) M x x = form m M x x + 2 * x m * sum m (fun j => M m j * x j) + x m * M m m * x m.
Proof.
  intros H. unfold form. simpl. rewrite sum_plus.
  rewrite (sum_ext m (fun i => x i * M i m * x m) (fun j => x m * (M m j * x j))) by (intros; rewrite H; ring).
  rewrite (sum_ext m (fun j => x m * M m j * x j) (fun j => x m * (M m j * x j))), sum_scale by (intros; ring). ring.
Qed.

Lemma form_update m M c (u x : nat -> R) :
  form m (fun i j => M i j + c * u i * u j) x x = form m M x x + c * sum m (fun j => u j * x j) * sum m (fun j =>
    u j * x j).
Proof.
  unfold form. rewrite <- sum_scale, <- sum_plus. apply sum_ext. intros i _.
  rewrite (Rmult_comm (c * _)), <- Rmult_assoc, <- sum_scale, <- sum_plus. apply sum_ext. intros. ring.
Qed.

Lemma subtract_sound f u c lead factor l r top : inside c factor -> inside lead (hd (Exact 0) r) -> r <> [] ->
  encloses f l (tl r) -> encloses u l top -> encloses (fun j => f j + c * lead * u j) l (subtract factor top r).
Proof.
  destruct r as [| a r]; [easy |]. simpl. intros C A _ F U. destruct (is_exact_zero a) eqn:Z.
  - rewrite (is_exact_zero_sound _ _ A Z). clear U. induction F; constructor; auto.
    now rewrite Rmult_0_r, Rmult_0_l, Rplus_0_r.
  - revert top U. induction F; intros top U; inversion U; constructor; [| now apply IHF].
    auto using plus_sound, times_sound.
Qed.

Lemma Forall2_map_right {X Y Z} (P : X -> Y -> Prop) (Q : X -> Z -> Prop) f l r :
  (forall x y, P x y -> Q x (f y)) -> Forall2 P l r -> Forall2 Q l (map f r).
Proof. induction 2; simpl; auto. Qed.

Lemma zero_pivot m M : symmetric M -> (forall j, (j <= m)%nat -> M m j = 0) -> positive_form false m M ->
  positive_form false (S m) M.
Proof.
  intros H Z [E _]. split; [intros x | easy].
  rewrite form_last, Z, sum_zero; [pose proof (E x); lra | intros j L; rewrite Z by lia; ring | lia | exact H].
Qed.

Definition eliminated (m : nat) (M : array) : array := fun i j => M i j + Q2R (-1) * / M m m * M m i * M m j.

Lemma eliminated_symmetric m M : symmetric M -> symmetric (eliminated m M).
Proof. intros H i j. unfold eliminated. rewrite (H i j). ring. Qed.

Lemma positive_pivot strict m M : symmetric M -> 0 < M m m -> positive_form strict m (eliminated m M) ->
  positive_form strict (S m) M.
Proof.
  intros H Pos [E1 E2]. set (s := fun x => sum m (fun j => M m j * x j)).
  assert (Square : forall x, form (S m) M x x = form m (eliminated m M) x x + M m m * Rsqr (x m + s x / M m m)).
  { intros x. unfold eliminated. rewrite form_last, form_update, Q2R_Z by exact H. unfold Rsqr, s. field. lra. }
  split; [intros x | intros St x Z]; rewrite Square in *; pose proof (E1 x);
    pose proof (Rle_0_sqr (x m + s x / M m m)); [nra |].
  assert (Earlier : forall i, (i < m)%nat -> x i = 0) by (apply (E2 St); nra).
  intros i L. destruct (Nat.eq_dec i m) as [-> | ?]; [| apply Earlier; lia].
  assert (Last : x m + s x / M m m = 0) by (apply Rsqr_0_uniq; nra).
  unfold s in Last. rewrite sum_zero in Last by (intros; rewrite Earlier by assumption; ring). lra.
Qed.

Lemma schur_sound strict n : forall M rows, symmetric M ->
  Forall2 (fun i => encloses (M i) (descending n)) (descending n) rows -> schur strict n rows = true ->
    positive_form strict n M.
Proof.
  induction n as [| m IH]; intros M rows H R E; [split; [intros x; apply Rle_refl | lia] |].
  inversion R as [| ? first ? rest First Rest]; subst. inversion First as [| ? p ? top P Top]; subst. cbn [schur] in E.
  assert (Singular : negb strict && forallb is_exact_zero (p :: top) && schur strict m (map (@tl ball) rest) = true ->
    positive_form strict (S m) M).
  { clear E. intros [[->%negb_true_iff Z]%andb_prop E]%andb_prop.
    apply (IH M) in E; [| exact H | revert Rest; apply Forall2_map_right; intros i r I; now inversion I].
    apply zero_pivot; [exact H | | exact E]. intros j L%Nat.lt_succ_r%In_descending. clear - First Z L.
    induction First; simpl in *; [easy |]. split_tests. destruct L as [<- | L]; eauto using is_exact_zero_sound. }
  destruct (is_positive p) eqn:Pos; [| auto]. destruct (ball_inverse p) as [inverse |] eqn:Inv; [clear Singular | auto].
  apply (is_positive_sound _ _ P) in Pos. apply (inverse_sound _ _ _ P) in Inv as [_ Inv].
  apply positive_pivot; [exact H | exact Pos |]. revert E. apply IH; [now apply eliminated_symmetric |].
  revert Rest. apply Forall2_map_right. intros i r I. inversion I; subst.
  apply subtract_sound; auto; [now apply times_sound | now rewrite H | easy].
Qed.

Lemma symmetric_part strict n M : positive_form strict n (fun i j => M i j + M j i) ->
  if strict then definite n M else semidefinite n M.
Proof.
  intros [E1 E2]. assert (Twice : forall x, form n (fun i j => M i j + M j i) x x = form n M x x + form n M x x).
  { intros x. unfold form. rewrite (sum_swap n n (fun i j => x i * M i j * x j)) at 2. rewrite <- sum_plus.
    apply sum_ext. intros. rewrite <- sum_plus. apply sum_ext. intros. ring. }
  destruct strict; intros x; specialize (E1 x); rewrite Twice in E1; [| lra]. intros (i & L & N).
  apply Rnot_le_lt. intros ?. apply N, E2; auto. rewrite Twice. lra.
Qed.

Definition or_unknown (x : option ball) : ball := match x with Some a => a | None => Exact 0 end.

(* A form depends on the symmetric part of its matrix alone, so that is what is tested. *)
Definition is_positive_form (strict : bool) (n : nat) (table : list (list (option ball))) : bool :=
  let cell i j := nth j (nth i table []) None in
  let rows := map (fun i => map (fun j => both (ball_plus true) (cell i j) (cell j i)) (descending n)) (descending n) in
  forallb (forallb is_some) rows && schur strict n (map (map or_unknown) rows).

Lemma is_positive_form_sound strict n M table :
  (forall i j a, nth j (nth i table []) None = Some a -> inside (M i j) a) ->
  is_positive_form strict n table = true -> if strict then definite n M else semidefinite n M.
Proof.
  intros H [S E]%andb_prop. apply symmetric_part. revert E. apply schur_sound.
  - intros i j. ring.
  - rewrite map_map. apply Forall2_mapped. intros i Hi. rewrite map_map. apply Forall2_mapped. intros j Hj.
    rewrite forallb_forall in S. specialize (S _ (in_map _ _ _ Hi)). rewrite forallb_forall in S.
    specialize (S _ (in_map _ _ _ Hj)).
    cbv beta in S. destruct (nth j (nth i table []) None) eqn:A, (nth i (nth j table []) None) eqn:B; try discriminate.
    apply plus_sound; auto.
Qed.

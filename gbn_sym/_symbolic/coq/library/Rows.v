(* Sparse rows of stand-ins, and Gaussian elimination on them. *)
From Coq Require Import Bool List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Numbers.
Import ListNotations.

Section Rows.
  Variable N : numbers.
  Definition row := list (nat * carrier N).

  Fixpoint row_plus (r : row) : row -> row :=
    fix with_r s :=
      match r, s with
      | [], _ => s
      | _, [] => r
      | (i, a) :: r', (j, b) :: s' =>
        match (i ?= j)%nat with Eq => (i, plus N a b) :: row_plus r' s' | Lt => (i, a) :: row_plus r' s | Gt =>
          (j, b) :: with_r s' end
      end.

  Definition row_times (c : carrier N) (r : row) : row := map (fun e => (fst e, times N c (snd e))) r.

  (* Of the rows that begin in column k with what is not zero, the shortest: its inverted lead and its rest. *)
  Fixpoint pivot (k : nat) (rows : list row) : option (carrier N * row) :=
    match rows with
    | [] => None
    | [] :: others => pivot k others
    | ((j, a) :: rest) :: others =>
      let best := pivot k others in
      if if (j =? k)%nat then match best with Some (_, r) => (length rest <? length r)%nat | None => true end else false
      then match applied N Inv a with Some b => Some (b, rest) | None => best end else best
    end.

  Definition reduce (k : nat) (solved : row) (r : row) : row :=
    match r with (j, a) :: rest => if (j =? k)%nat then row_plus rest (row_times a solved) else r | [] => [] end.

  Fixpoint eliminate (minus_one : carrier N) (m k : nat) (rows : list row) : bool :=
    match m, pivot k rows with
    | O, _ => true
    | S fewer, Some (inverse, rest) =>
      let solved := row_times (times N minus_one inverse) rest in
      forallb (fun e => k <? fst e)%nat solved && eliminate minus_one fewer (S k) (map (reduce k solved) rows)
    | _, None => false
    end.

  Definition has_full_rank (n : nat) (rows : list row) : bool :=
    match constant N (-1) with Some minus_one => eliminate minus_one n 0 rows | None => false end.

  Variable near : R -> carrier N -> Prop.
  Hypothesis sound : approximates N near.

  Fixpoint sparse (g : nat -> R) (r : row) : Prop :=
    match r with
    | [] => forall j, g j = 0
    | (k, a) :: rest => exists c h, near c a /\ sparse h rest /\ forall j, g j = unit_vector k j * c + h j
    end.

  Lemma sparse_ext r f g : (forall j, g j = f j) -> sparse f r -> sparse g r.
  Proof.
    intros E. destruct r as [| [k a] r]; simpl; [intros H j; now rewrite E |].
    intros (c & h & A & B & C). exists c, h. repeat split; auto. intros j. now rewrite E.
  Qed.

  Lemma sparse_plus r : forall s f g, sparse f r -> sparse g s -> sparse (fun j => f j + g j) (row_plus r s).
  Proof.
    induction r as [| [i a] r IH]; intros s.
    { intros f g F G. apply (sparse_ext _ g); [intros; rewrite F; ring | now destruct s]. }
    induction s as [| [j b] s IHs]; intros f g F G; [apply (sparse_ext _ f); [intros; rewrite G; ring | exact F] |].
    pose proof F as (c & h & A & B & C). pose proof G as (c' & h' & A' & B' & C'). cbn [row_plus].
    destruct (Nat.compare_spec i j) as [-> | |].
    - exists (c + c'), (fun j => h j + h' j).
      repeat split; [now apply (near_plus _ _ sound) | auto | intros; rewrite C, C'; ring].
    - exists c, (fun j => h j + g j). repeat split; auto. intros. rewrite C. ring.
    - exists c', (fun j => f j + h' j). repeat split; [auto | now apply IHs | intros; rewrite C'; ring].
  Qed.

  Lemma sparse_times x a r : near x a -> forall g, sparse g r -> sparse (fun j => x * g j) (row_times a r).
  Proof.
    intros H. induction r as [| [k b] r IH]; simpl; [intros g G j; rewrite G; ring |]. intros g (c & h & A & B & C).
    exists (x * c), (fun j => x * h j).
    repeat split; [now apply (near_times _ _ sound) | auto | intros; rewrite C; ring].
  Qed.

  Lemma sparse_before k r : forall g, sparse g r -> forallb (fun e => k <? fst e)%nat r = true ->
    forall j, (j <= k)%nat -> g j = 0.
  Proof.
    induction r as [| [i a] r IH]; simpl; auto. intros g (c & h & _ & B & C) [L%Nat.ltb_lt H]%andb_prop j Hj.
    rewrite C, (IH h) by assumption. unfold unit_vector. destruct (Nat.eqb_spec j i); [lia | ring].
  Qed.

  Lemma pivot_sound k rows b rest : pivot k rows = Some (b, rest) -> exists a, In ((k, a) :: rest) rows /\
    applied N Inv a = Some b.
  Proof.
    induction rows as [| r rows IH]; [discriminate |].
    assert (G : pivot k rows = Some (b, rest) -> exists a, In ((k, a) :: rest) (r :: rows) /\ applied N Inv a = Some b).
    { intros (a & I & E)%IH. exists a. simpl. auto. }
    destruct r as [| [j a] r]; [exact G |]. cbn [pivot]. destruct (Nat.eqb_spec j k) as [-> | _]; [| exact G].
    destruct (match pivot k rows with Some _ => _ | None => _ end); [| exact G].
    destruct (applied N Inv a) eqn:E; [intros [= <- <-]; exists a; simpl; auto | exact G].
  Qed.

  Definition annihilates (n : nat) (v : nat -> R) (r : row) : Prop := exists g, sparse g r /\
    sum n (fun j => g j * v j) = 0.

  Lemma annihilates_lead n v k a rest : (k < n)%nat -> annihilates n v ((k, a) :: rest) ->
    exists c h, near c a /\ sparse h rest /\ c * v k + sum n (fun j => h j * v j) = 0.
  Proof.
    intros L (g & (c & h & A & B & C) & Z). exists c, h. repeat split; auto.
    rewrite <- Z, <- (sum_unit n k (fun j => c * v j) L), <- sum_plus. apply sum_ext. intros. rewrite C. ring.
  Qed.

  Lemma sum_scaled n c (h v : nat -> R) : sum n (fun j => c * h j * v j) = c * sum n (fun j => h j * v j).
  Proof. rewrite <- sum_scale. apply sum_ext. intros. ring. Qed.

  Lemma eliminate_sound minus_one n v m : near (-1) minus_one -> forall k rows, (k + m = n)%nat ->
    Forall (annihilates n v) rows -> eliminate minus_one m k rows = true -> forall j, (k <= j < n)%nat -> v j = 0.
  Proof.
    intros M. induction m; intros k rows L H; [lia |]. simpl.
    destruct (pivot k rows) as [[b rest] |] eqn:P; [| discriminate].
    apply pivot_sound in P as (a & I & P). rewrite Forall_forall in H. intros [B E]%andb_prop.
    destruct (annihilates_lead n v k a rest ltac:(lia) (H _ I)) as (c & h & A & Sp & Z).
    destruct (near_applied _ _ sound _ _ _ _ A P) as [D C]. simpl in D, C.
    pose proof (sparse_times _ _ _ (near_times _ _ sound _ _ _ _ M C) _ Sp) as Solved.
    set (s := fun j => -1 * / c * h j) in Solved.
    assert (V : v k = sum n (fun j => s j * v j)).
    { unfold s. rewrite sum_scaled. apply (Rmult_eq_reg_l c); [field_simplify; lra | exact D]. }
    assert (Later : forall j, (S k <= j < n)%nat -> v j = 0).
    { refine (IHm _ _ _ _ E); [lia |]. apply Forall_map, Forall_forall. intros [| [j a'] r] R%H; [exact R |]. simpl.
      destruct (Nat.eqb_spec j k) as [-> | _]; [| exact R].
      apply annihilates_lead in R as (c' & h' & A' & S' & Z'); [| lia].
      eexists. split; [apply sparse_plus; [exact S' | exact (sparse_times _ _ _ A' _ Solved)] |].
      rewrite <- Z', V, <- sum_scale, <- sum_plus. apply sum_ext. intros. cbv beta. ring. }
    intros j Hj. destruct (Nat.eq_dec j k) as [-> | ?]; [| apply Later; lia]. rewrite V. apply sum_zero. intros i Hi.
    destruct (le_lt_dec i k); [rewrite (sparse_before k _ _ Solved B) | rewrite Later]; try ring; lia.
  Qed.

  Lemma dot_tabulate x : forall g, dot (tabulate (length x) g) x = sum (length x) (fun j => g j * nth j x 0).
  Proof.
    induction x as [| a x IH]; intros g; [reflexivity |]. cbn [length]. rewrite sum_shift. cbn [nth]. rewrite <- IH.
    unfold tabulate. simpl. now rewrite <- seq_shift, map_map.
  Qed.

  Definition stands_for (n : nat) (real : list R) (r : row) : Prop := exists g, sparse g r /\ real = tabulate n g.

  Lemma has_full_rank_sound n rows M : (forall r, In r rows -> exists real, In real M /\ stands_for n real r) ->
    has_full_rank n rows = true -> full_column_rank n M.
  Proof.
    unfold has_full_rank. destruct (constant N (-1)) eqn:C; [| discriminate]. apply (near_constant _ _ sound) in C.
    rewrite Q2R_Z in C. intros H E x <- Z. apply Forall_nth. intros j d L. rewrite (nth_indep _ _ 0) by exact L.
    symmetry.
    apply (eliminate_sound _ (length x) (fun j => nth j x 0) _ C 0%nat rows eq_refl); [| exact E | lia].
    apply Forall_forall. intros r (real & I & g & S & ->)%H. exists g. rewrite <- dot_tabulate. auto.
  Qed.

  (* A dense row, in which None is zero. *)
  Fixpoint of_dense (k : nat) (cells : list (option (carrier N))) : row :=
    match cells with [] => [] | Some a :: rest => (k, a) :: of_dense (S k) rest | None :: rest =>
      of_dense (S k) rest end.

  Definition near_cell (x : R) (cell : option (carrier N)) : Prop := match cell with Some a => near x a | None =>
    x = 0 end.

  Lemma of_dense_sound real cells : Forall2 near_cell real cells -> stands_for (length real) real (of_dense 0 cells).
  Proof.
    intros H. exists (fun j => nth j real 0). split.
    - apply (sparse_ext _ (fun j => if (j <? 0)%nat then 0 else nth (j - 0) real 0)); [intros; simpl; f_equal; lia |].
      generalize 0%nat.
      induction H as [| x cell real cells X _ IH]; intros k; [intros j; now destruct (j <? k)%nat, (j - k)%nat |].
      specialize (IH (S k)). set (h := fun j => if (j <? S k)%nat then _ else _) in IH.
      assert (E : forall j, (if (j <? k)%nat then 0 else nth (j - k) (x :: real) 0) = unit_vector k j * x + h j).
      { intros j. unfold h, unit_vector. destruct (Nat.ltb_spec j k), (Nat.ltb_spec j (S k)), (Nat.eqb_spec j k);
          try lia.
        - ring. - replace (j - k)%nat with O by lia. simpl. ring. - replace (j - k)%nat with (S (j - S k)) by lia.
          simpl. ring. }
      destruct cell; [now exists x, h |]. apply (sparse_ext _ h); [intros; rewrite E, X; ring | exact IH].
    - apply (nth_ext _ _ 0 0); [unfold tabulate; now rewrite map_length, seq_length |].
      intros j L%Nat.ltb_lt. now rewrite nth_tabulate, L.
  Qed.
End Rows.

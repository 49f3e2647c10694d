(* Parameters that outnumber the moments which depend on them are identifiable nowhere. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Recursion Numbers Moments Symbolic Rows Point Admissible.
From GbnSym Require Import Derivatives Jacobian Columns Rational.
Import ListNotations.

Definition blanks : numbers :=
  {| carrier := unit; plus _ _ := tt; times _ _ := tt; constant _ := Some tt; applied _ _ := None |}.

(* (i, Some j) is K_ij with i <= j, and (i, None) a mean. *)
Definition place := (nat * option nat)%type.
Definition place_eq_dec (a b : place) : {a = b} + {a <> b}.
Proof. repeat decide equality. Defined.

Definition distinct_places (e : experiment) : list place :=
  nodup place_eq_dec (flat_map (fun pattern =>
    let seen := select (model_of e) pattern in
    map (fun '(i, j) => (Nat.min i j, Some (Nat.max i j))) (list_prod seen seen) ++ if with_means e
      then map (fun i => (i, None)) seen else []) (patterns e)).

Definition moment_at (net : network) (x : place) (t : valuation) : R :=
  match x with (i, Some j) => K net t i j | (i, None) => mean net t i end.
Definition distinct_moments (d : design) := flat_map (fun e => map (moment_at (model_of e)) (distinct_places e)) d.

Lemma distinct_suffice d f : In f (moments d) -> In f (distinct_moments d).
Proof.
  intros (e & E & (pattern & P & F)%in_flat_map)%in_flat_map. apply in_flat_map. exists e. split; [exact E |].
  apply in_map_iff.
  apply in_app_or in F as [([i j] & <- & I)%in_map_iff | F].
  - exists (Nat.min i j, Some (Nat.max i j)). split.
    + apply FunctionalExtensionality.functional_extensionality. intros t. simpl.
      destruct (Nat.le_ge_cases i j); [rewrite Nat.min_l, Nat.max_r | rewrite Nat.min_r, Nat.max_l, K_symmetric]; auto.
    + apply nodup_In, in_flat_map. exists pattern. split; [exact P |]. apply in_or_app, or_introl, in_map_iff.
      now exists (i, j).
  - destruct (with_means e) eqn:M; [| easy]. apply in_map_iff in F as (i & <- & I). exists (i, None).
    split; [reflexivity |].
    apply nodup_In, in_flat_map. exists pattern. split; [exact P |]. rewrite M. apply in_or_app, or_intror, in_map_iff.
    now exists i.
Qed.

Section Counting.
  Variables (d : design) (parameters : list string).
  Let es := all_formulas d [].

  Definition still_or_unit (x : string) : option (row blanks) := Some match position x parameters with Some k =>
    [(k, tt)] | None => [] end.
  Definition dependences : arithmetic := let table :=
    atoms_of es in duals blanks (fun e => if expand table e then Some tt else None) still_or_unit.

  Definition dependence_rows : list (option (row blanks)) :=
    let N := dependences in
    flat_map (fun e =>
      let places := select (model_of e) (concat (patterns e)) in
      let (table, means) := (covariance_table N (model_of e) places places, mean_table N (model_of e) places) in
      map (fun x : place => gradient blanks match x with (i, Some j) => cell N table j i | (i, None) =>
        nth i means Lost end) (distinct_places e)) d.

  Definition is_moving (r : option (row blanks)) : bool := match r with Some [] => false | _ => true end.

  Definition check_count (p : point) : bool :=
    let rows := dependence_rows in
    is_well_designed d && is_allowed p d [] && forallb is_some rows &&
      (length (filter is_moving rows) <? length parameters)%nat &&
    forallb (fun k => match position (nth k parameters ""%string) parameters with Some l => (l =? k)%nat | None =>
      false end) (seq 0 (length parameters)).

  Definition spread (v : nat -> R) : valuation := fun x => match position x parameters with Some k => v k | None =>
    0 end.

  Lemma position_In x k : position x parameters = Some k -> In x parameters.
  Proof.
    revert k. induction parameters as [| y l IH]; [easy |]. simpl. destruct (String.eqb_spec y x); [auto |].
    destruct (position x l); [eauto | easy].
  Qed.

  Lemma dot_seq (g : nat -> R) x : dot (map g (seq 0 (length x))) x = sum (length x) (fun j => g j * nth j x 0).
  Proof. apply dot_tabulate. Qed.

  Lemma by_count p : check_count p = true -> nowhere_identifiable d parameters.
  Proof.
    intros [[[[W A]%andb_prop All]%andb_prop L%Nat.ltb_lt]%andb_prop Distinct]%andb_prop.
    split; [now apply is_well_designed_sound |]. split; [eauto using is_allowed_sound |].
    intros theta D%allowed_defined. set (n := length parameters) in *.
    set (along v delta := delta = spread v).
    assert (T : tracks dependences (is_dual blanks (fun _ _ => True) theta n along)).
    { apply duals_track; [now split | |].
      - intros e a H. split; [| easy]. apply (expanded_defined es _ _ D). now destruct (expand _ e).
      - intros x r [= <-]. unfold along, spread. destruct (position x parameters) as [k |] eqn:P.
        + exists (unit_vector k). split; [exists 1, (fun _ => 0); repeat split; intros; ring |]. intros v delta ->.
          rewrite P, sum_unit; [easy | now apply (position_sound x theta)].
        + exists (fun _ => 0). split; [easy |]. intros v delta ->. rewrite P, sum_zero; intros; ring. }
    assert (Rows : Forall2 (fun f r => forall r', r = Some r' ->
      has_gradient blanks (fun _ _ => True) theta n along f r') (distinct_moments d) dependence_rows).
    { apply Forall2_flat_map. intros e _. apply Forall2_map.
      intros [i [j |]] _ r; eapply gradient_sound; [apply (holds_covariance _ _ T) | apply (holds_mean _ _ T)]. }
    assert (exists gs : list (nat -> R), length gs = length (filter is_moving dependence_rows) /\
      forall v, (forall g, In g gs -> sum n (fun k => g k * v k) = 0) ->
        Forall (fun f => derivative f theta (spread v) 0) (distinct_moments d)) as (gs & Count & Null).
    { clear L. induction Rows as [| f [r |] fs rs H _ IH]; [now exists [] | | easy].
      destruct (IH All) as (gs & Count & Null). destruct (H _ eq_refl) as (g & G & Der).
      exists (if r then gs else g :: gs). split; [destruct r; simpl; auto |]. intros v Z.
      constructor; [| apply Null; destruct r; auto using in_cons].
      eapply same_slope; [now apply Der |]. destruct r; [apply sum_zero; intros; rewrite G; ring | apply Z, in_eq]. }
    destruct (underdetermined (seq 0 n) (fun g : nat -> R => g) gs) as (x & [Lx Z] & (k & a & Lk & N)%Exists_nth);
      [rewrite seq_length; lia |].
    rewrite seq_length in Lx. exists (spread (fun k => nth k x 0)). repeat split.
    - exists (nth k parameters ""%string). rewrite forallb_forall in Distinct.
      specialize (Distinct k ltac:(apply in_seq; lia)). unfold spread.
      destruct (position _ _); [| easy]. apply Nat.eqb_eq in Distinct as ->. now rewrite (nth_indep _ _ a).
    - unfold spread. intros y. destruct (position y parameters) eqn:P; [eauto using position_In | easy].
    - apply (incl_Forall (distinct_suffice d)), Null. intros g G%Z. now rewrite <- Lx, <- dot_seq, Lx.
  Qed.
End Counting.

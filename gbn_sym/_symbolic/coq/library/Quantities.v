(* The numbered quantities of a derivation, on any stand-ins. *)
From Coq Require Import Bool String List QArith Reals Lra Lia FMapPositive.
From GbnSym Require Import Network Claims Sums Numbers Moments Polynomials.
Import ListNotations.

Definition get {X} (m : PositiveMap.t X) (otherwise : X) (v : positive) : X := match PositiveMap.find v m with Some x =>
  x | None => otherwise end.

Lemma get_add {X} (P : positive -> X -> Prop) m otherwise v x :
  (forall w, P w (get m otherwise w)) -> P v x -> forall w, P w (get (PositiveMap.add v x m) otherwise w).
Proof.
  unfold get. intros H V w.
  destruct (Pos.eq_dec w v) as [-> | N]; [now rewrite PositiveMap.gss | now rewrite PositiveMap.gso].
Qed.

Lemma get_empty {X} (otherwise : X) w : get (PositiveMap.empty X) otherwise w = otherwise.
Proof. unfold get. now rewrite PositiveMap.gempty. Qed.

Definition marked (l : list positive) : positive -> bool :=
  get (fold_right (fun v => PositiveMap.add v true) (PositiveMap.empty _) l) false.

Lemma marked_In l : forall v, marked l v = true -> In v l.
Proof.
  unfold marked. induction l; simpl; [intros v; now rewrite get_empty |].
  apply (get_add (fun v b => b = true -> a = v \/ In v l)); auto.
Qed.

Definition numbered := list (positive * quantity).

Definition is_before (v : positive) (q : quantity) : bool :=
  match q with Sum p => forallb (fun term => forallb (fun w => w <? v)%positive (snd term)) p | _ => true end.

(* The numbers rise from `least`, and a sum uses earlier ones alone. *)
Fixpoint is_rising (least : positive) (qs : numbered) : bool :=
  match qs with [] => true | (v, q) :: rest => (least <=? v)%positive && is_before v q &&
    is_rising (Pos.succ v) rest end.

Section Values.
  Variables (d : design) (theta : valuation).
  Let extend := fun (known : positive -> R) '((v, q) : positive * quantity) w =>
    if (w =? v)%positive then meaning d theta known q else known w.

  Lemma earlier_unchanged qs : forall least known w, is_rising least qs = true -> (w < least)%positive ->
    fold_left extend qs known w = known w.
  Proof.
    induction qs as [| [v q] qs IH]; [easy |]. intros least known w [[L%Pos.leb_le _]%andb_prop H]%andb_prop W. simpl.
    rewrite (IH _ _ _ H) by lia. destruct (Pos.eqb_spec w v); [lia | reflexivity].
  Qed.

  Lemma meaning_before v q f g : is_before v q = true -> (forall w, (w < v)%positive -> f w = g w) ->
    meaning d theta f q = meaning d theta g q.
  Proof.
    destruct q as [| | | p]; try easy. simpl. intros B E. induction p as [| [c ws] p IH]; [easy |].
    apply andb_prop in B as [W B]. simpl in *.
    rewrite IH by exact B. f_equal. clear - W E. induction ws; [easy |]. apply andb_prop in W as [L%Pos.ltb_lt W].
    simpl. now rewrite IHws, E.
  Qed.

  Lemma value_is_meaning qs v q : is_rising 1 qs = true -> In (v, q) qs ->
    quantity_values d qs theta v = meaning d theta (quantity_values d qs theta) q.
  Proof.
    unfold quantity_values. fold extend. generalize 1%positive, (fun _ : positive => 0).
    induction qs as [| [u r] qs IH]; [easy |].
    intros least known [[_ B]%andb_prop H]%andb_prop [[= -> ->] | I]; [| exact (IH _ _ H I)].
    simpl. rewrite (earlier_unchanged _ _ _ _ H), Pos.eqb_refl by lia. apply (meaning_before v); [exact B |].
    intros w L. rewrite (earlier_unchanged _ _ _ _ H) by lia. destruct (Pos.eqb_spec w v); [lia | reflexivity].
  Qed.

  Lemma more_unchanged qs more least v : is_rising least more = true -> (v < least)%positive ->
    quantity_values d (qs ++ more) theta v = quantity_values d qs theta v.
  Proof. unfold quantity_values. rewrite fold_left_app. apply earlier_unchanged. Qed.
End Values.

Definition quantity_of (qs : numbered) : positive -> option quantity :=
  get (fold_right (fun '(v, q) => PositiveMap.add v (Some q)) (PositiveMap.empty _) qs) None.

Lemma quantity_of_In qs : forall v q, quantity_of qs v = Some q -> In (v, q) qs.
Proof.
  unfold quantity_of. induction qs as [| [u r] qs IH]; simpl; [intros v q; now rewrite get_empty |].
  apply (get_add (fun v x => forall q, x = Some q -> (u, r) = (v, q) \/ In (v, q) qs)); [auto | intros q [= ->]; auto].
Qed.

Section Numbers.
  Variables (N : arithmetic) (d : design).

  Fixpoint number_of (known : positive -> number (element N)) (p : poly) : number (element N) :=
    match p with Const q => read N (Num q) | Node low v high =>
      add N (number_of known low) (mul N (known v) (number_of known high)) end.

  Definition places (k : nat) (qs : numbered) : list nat :=
    nodup Nat.eq_dec (flat_map (fun '(_, q) =>
      match q with Covariance l i j => if (l =? k)%nat then [i; j] else [] | Mean l i => if (l =? k)%nat then [i]
        else [] | _ => [] end) qs).

  (* Any other quantity is Lost. *)
  Definition numbers_of (qs : numbered) : positive -> number (element N) :=
    let tables := tabulate (length d) (fun k => covariance_table N (network_of d k) (places k qs) (places k qs)) in
    let means := tabulate (length d) (fun k => mean_table N (network_of d k) (places k qs)) in
    let number_for known q :=
      match q with
      | Formula e => read N e
      | Covariance k i j => cell N (nth k tables []) j i
      | Mean k i => nth i (nth k means []) Lost
      | Sum p => number_of known (of_terms p)
      end in
    get (fold_left (fun m '(v, q) => PositiveMap.add v (number_for (get m Lost) q) m) qs (PositiveMap.empty _)) Lost.

  Variable rel : (valuation -> R) -> element N -> Prop.
  Hypothesis Tracks : tracks N rel.

  Lemma holds_number_of (val : valuation -> positive -> R) known p :
    (forall v, holds N rel (fun t => val t v) (known v)) -> holds N rel (fun t => value (val t) p) (number_of known p).
  Proof.
    intros H. induction p as [q | low IHl v high IHh]; [exact (holds_read _ _ Tracks (Num q)) |].
    exact (holds_add _ _ Tracks _ _ _ _ IHl (holds_mul _ _ Tracks _ _ _ _ (H v) IHh)).
  Qed.

  Lemma holds_numbers_of all qs : is_rising 1 all = true -> incl qs all ->
    forall v, holds N rel (fun t => quantity_values d all t v) (numbers_of qs v).
  Proof.
    intros Rising. unfold numbers_of.
    set (tables := tabulate _ (fun k => covariance_table _ _ _ _)).
    set (means := tabulate _ (fun k => mean_table _ _ _)).
    assert (Tables : forall k i j, holds N rel (fun t => K (network_of d k) t i j) (cell N (nth k tables []) j i)).
    { intros. unfold tables. rewrite nth_tabulate.
      destruct (k <? _)%nat; [now apply holds_covariance | now destruct j, i]. }
    assert (Means : forall k, holds_list N rel (mean (network_of d k)) (nth k means [])).
    { intros. unfold means. rewrite nth_tabulate. destruct (k <? _)%nat; [now apply holds_mean | apply holds_nil]. }
    clearbody tables means.
    assert (Start : forall v, holds N rel (fun t => quantity_values d all t v) (get (PositiveMap.empty _) Lost v))
      by (intros; now rewrite get_empty).
    revert Start. generalize (PositiveMap.empty (number (element N))). induction qs as [| [u q] qs IH]; [auto |].
    intros m H [I Rest]%incl_cons_inv. apply IH; [| exact Rest].
    apply (get_add (fun v => holds N rel (fun t => quantity_values d all t v))); [exact H |].
    eapply holds_ext; [intros t; exact (value_is_meaning d t _ _ _ Rising I) |].
    destruct q; [now apply holds_read | apply Tables | apply Means |].
    eapply holds_ext; [intros t; symmetry; apply value_terms | now apply (holds_number_of (quantity_values d all))].
  Qed.
End Numbers.

(* From facts to what equal moments determine, perhaps after a symmetry. *)
From Coq Require Import Bool String List QArith Reals Lra Lia FMapPositive.
From GbnSym Require Import Network Claims Sums Recursion Numbers Moments Polynomials Symbolic Substitution.
From GbnSym Require Import Point Admissible.
From GbnSym Require Import Identities Rational Quantities Facts Roots.
Import ListNotations.

(* Each shows that one more quantity is known. *)
Inductive deduction :=
  | Given                                               (* an observed moment, a constant, or a sum of what is known *)
  | Solve (fact : positive)                             (* the fact is linear in it *)
  | Positive (fact : positive)                          (* it is not negative, and the fact gives its square *)
  | Root (fact : positive) (words : list (list nat)).   (* these products of symmetries give every root of the fact *)

Definition is_observed (d : design) (q : quantity) : bool :=
  let seen k test := match nth_error d k with Some e =>
    existsb (fun pattern => test e (select (model_of e) pattern)) (patterns e) | None => false end in
  match q with
  | Formula e => is_closed e
  | Covariance k i j => seen k (fun _ places => member i places && member j places)
  | Mean k i => seen k (fun e places => with_means e && member i places)
  | Sum _ => false
  end.

Lemma is_observed_sound d q t t' f g : is_observed d q = true -> same_moments d t t' ->
  meaning d t f q = meaning d t' g q.
Proof.
  unfold same_moments. rewrite Forall_forall. intros H Same.
  assert (Seen : forall k e pattern m, nth_error d k = Some e -> In pattern (patterns e) ->
    In m (moments_of e pattern) -> m t = m t').
  { intros k e pattern m E%nth_error_In P M. apply Same, in_flat_map. exists e.
    split; [exact E | apply in_flat_map; eauto]. }
  destruct q as [e | k i j | k i |]; simpl in *; [now apply closed_constant | | | discriminate].
  all: destruct (nth_error d k) as [e |] eqn:E; [| discriminate]; apply existsb_exists in H
    as (pattern & P & [I J%member_In]%andb_prop).
  all: unfold network_of; rewrite (nth_error_nth _ _ _ (map_nth_error model_of _ _ E)).
  - apply (Seen _ _ _ (fun t => K (model_of e) t i j) E P), in_or_app, or_introl, in_map_iff. exists (i, j).
    apply member_In in I. auto using in_prod.
  - apply (Seen _ _ _ (fun t => mean (model_of e) t i) E P), in_or_app, or_intror. rewrite I. apply in_map_iff. eauto.
Qed.

Definition is_variance (x : string) (M : matrix) : bool :=
  existsb (fun i => match entry M i i with Var y => String.eqb y x | _ => false end) (seq 0 (length M)).

Definition is_never_negative (d : design) (q : option quantity) : bool :=
  match q with
  | Some (Formula (Call (Sqrt | Exp) _)) => true
  | Some (Formula (Var x)) => existsb (fun e => existsb (is_variance x) (covariances (model_of e))) d
  | _ => false
  end.

Lemma is_never_negative_sound d more q t f : is_never_negative d (Some q) = true -> allowed d more t ->
  0 <= meaning d t f q.
Proof.
  destruct q as [[| x | | | []] | | |]; try discriminate; simpl; [| auto using sqrt_pos | left; apply exp_pos].
  intros (e & E & (M & I & (i & [_ L]%in_seq & V)%existsb_exists)%existsb_exists)%existsb_exists [A _].
  rewrite Forall_forall in A. destruct (A _ E) as (_ & _ & C & _). rewrite Forall_forall in C.
  specialize (C _ I (unit_vector i)).
  rewrite form_nested, !sum_unit in C by exact L. unfold entries in C. destruct (entry M i i); try discriminate.
  now apply String.eqb_eq in V as ->.
Qed.

Fixpoint is_product_of (test : positive -> bool) (f : poly) : bool :=
  match f with Const q => negb (Qeq_bool q 0) | Node low v high => is_null low && test v && is_product_of test high end.

Lemma is_product_of_sound test rho f : (forall v, test v = true -> rho v <> 0) -> is_product_of test f = true ->
  value rho f <> 0.
Proof.
  intros H. induction f as [q | low _ v high IH]; simpl; [now intros E%negb_true_iff%Q2R_inverse |].
  intros [[->%(is_null_sound rho) V%H]%andb_prop P%IH]%andb_prop. rewrite Rplus_0_l. auto.
Qed.

Fixpoint pairwise {X} (test : X -> X -> bool) (l : list X) : bool := match l with [] => true | x :: rest =>
  forallb (test x) rest && pairwise test rest end.

Section Deductions.
  Variables (s : setting) (more : list expr) (symmetries : list assignment) (nonzero : list positive)
    (facts : positive -> poly).
  Notation d := (design_of s).
  Notation es := (domain_of s).
  Notation qs := (numbered_of s).
  Notation p := (point_of s).
  Notation inside theta := (Forall (defined theta) es).
  Notation val := (quantity_values d qs).
  Notation source := (valuation_of p).

  Definition word_of (numbers : list nat) : list assignment := map (fun k => nth k symmetries []) numbers.

  (* Whether the k-th symmetry keeps quantity v. *)
  Definition keeps_quantity : nat -> positive -> bool :=
    let table := atoms_of es in
    let N := symbolic table in
    let (plain, moved) :=
      (numbers_of N d (to_expand s), map (fun g => numbers_of (after [g] N) d (to_expand s) : positive ->
        number poly) symmetries) in
    fun k v => match nth_error moved k with Some other => is_zero_number table (minus N (other v) (plain v)) | None =>
      false end.

  Definition check_deduction : (positive -> bool) -> list positive -> positive -> deduction -> bool :=
    let '(quantity_at, is_factor, keeps) := (quantity_of qs, marked nonzero, keeps_quantity) in
    let G := algebraic_functions es in
    let kind := numbers_of G d qs in
    fun known chosen x how =>
      let is_determined lead lower := forallb (all_variables known) (lower ++ [lead]) && is_product_of is_factor lead in
      match how with
      | Given => match quantity_at x with Some (Sum body) => all_variables known (of_terms body) | Some q =>
        is_observed d q | None => false end
      | Solve k => match coefficients x (facts k) with [b; a] => is_determined a [b] | _ => false end
      | Positive k =>
        match coefficients x (facts k) with
        | [c; b; a] => is_determined a [c; b] && is_null b && is_never_negative d (quantity_at x) &&
          forallb (fun g => keeps g x) (seq 0 (length symmetries))
        | _ => false
        end
      | Root k words =>
        match rev (coefficients x (facts k)) with
        | lead :: reversed =>
          let at_point w : number (carrier (numbers_at p)) := numbers_of (after (word_of w) (arithmetic_at p)) d qs x in
          is_determined lead (rev reversed) && (length reversed =? length words)%nat &&
          forallb (fun c => negb (is_Lost (number_of G kind c))) (rev reversed ++ [lead]) &&
          forallb (fun w => forallb (fun g => (g <? length symmetries)%nat && forallb (keeps g) chosen) w &&
                            negb (is_Lost (numbers_of (after (word_of w) G) d qs x))) words &&
          pairwise (fun a b => is_known_nonzero _ (minus (arithmetic_at p) a b)) (map at_point words)
        | [] => false
        end
      end.

  Definition is_choice (how : deduction) : bool := match how with Positive _ | Root _ _ => true | _ => false end.

  Definition deduced (steps : list (positive * deduction)) : option (positive -> bool) :=
    let check := check_deduction in
    (fix go known chosen rest :=
      match rest with
      | [] => Some (get known false)
      | (x, how) :: later =>
        if check (get known false) chosen x how
          then go (PositiveMap.add x true known) (if is_choice how then x :: chosen else chosen) later else None
      end) (PositiveMap.empty bool) [] steps.

  Definition is_generic (t : valuation) : Prop := forall v, In v nonzero -> val t v <> 0.
  Definition alike (vs : list positive) (t t' : valuation) : Prop := forall v, In v vs -> val t v = val t' v.

  (* The moments and the choices determine what is known; and a product of symmetries makes the same choices. *)
  Definition determined (known : positive -> bool) (chosen : list positive) : Prop :=
    forall t t', inside t -> inside t' -> is_generic t -> same_moments d t t' -> alike chosen t t' ->
      forall v, known v = true -> val t v = val t' v.
  Definition reachable (chosen : list positive) : Prop :=
    forall t t', allowed d more t -> allowed d more t' -> is_generic t -> same_moments d t t' ->
      exists word, incl word symmetries /\ alike chosen t (act word t').

  Hypotheses (Rising : is_rising 1 qs = true) (Source : inside source) (Tame : are_tame es = true)
    (Domain : forall t, allowed d more t -> inside t).
  Hypothesis Facts : forall k, is_fact s (facts k).
  Hypothesis Factors : Forall (fun v => algebraic es source (fun t => val t v) /\ val source v <> 0) nonzero.
  Hypothesis Symmetries : forall g t, In g symmetries -> inside t -> inside (image g t) /\ same_moments d t (image g t).

  Lemma same_moments_trans t u w : same_moments d t u -> same_moments d u w -> same_moments d t w.
  Proof. unfold same_moments. rewrite !Forall_forall. intros A B f I. now rewrite A, B. Qed.

  Lemma act_keeps word t : incl word symmetries -> inside t -> inside (act word t) /\ same_moments d t (act word t).
  Proof.
    induction word as [| g word IH]; [split; [easy | now apply Forall_forall] |]. intros [G W]%incl_cons_inv D.
    destruct (IH W D) as [D' S]. destruct (Symmetries _ _ G D'). eauto using same_moments_trans.
  Qed.

  Lemma keeps_quantity_sound k v t : keeps_quantity k v = true -> inside t ->
    val (image (nth k symmetries []) t) v = val t v.
  Proof.
    unfold keeps_quantity. cbv beta iota zeta. rewrite nth_error_map.
    destruct (nth_error symmetries k) as [g |] eqn:E; [| discriminate].
    rewrite (nth_error_nth _ _ _ E). intros H D. apply Rminus_diag_uniq. revert H.
    apply (is_zero_number_sound _ t (fun t => val (act [g] t) v - val t v) _ D). intros rel T.
    exact (holds_minus _ _ _ _ _ _ T (holds_after _ _ _ _ _ (holds_written s Rising _ _ v (after_tracks [g] _ _ T)))
      (holds_written s Rising _ _ v T)).
  Qed.

  Lemma kept_by_word v word t : incl word symmetries ->
    (forall g u, In g word -> inside u -> val (image g u) v = val u v) -> inside t -> val (act word t) v = val t v.
  Proof.
    induction word as [| g word IH]; [easy |]. intros [_ W]%incl_cons_inv H D. simpl.
    rewrite H, IH; auto using in_eq, in_cons. now apply act_keeps.
  Qed.

  Lemma equation known chosen lower lead t t' : determined known chosen ->
    forallb (all_variables known) (lower ++ [lead]) && is_product_of (marked nonzero) lead = true ->
    inside t -> inside t' -> is_generic t -> same_moments d t t' -> alike chosen t t' ->
    map (value (val t')) (lower ++ [lead]) = map (value (val t)) (lower ++ [lead]) /\
      value (val t') lead = value (val t) lead /\ value (val t) lead <> 0.
  Proof.
    intros Det [All P]%andb_prop D D' G S A. rewrite forallb_forall in All.
    assert (E : forall c, In c (lower ++ [lead]) -> value (val t') c = value (val t) c)
      by (intros c I%All; symmetry; revert I; now apply value_agree, Det).
    repeat split; auto using map_ext_in, in_elt. revert P. apply is_product_of_sound. auto using marked_In.
  Qed.

  Lemma fact_in x k t : inside t -> horner (val t x) (map (value (val t)) (coefficients x (facts k))) = 0.
  Proof. rewrite value_coefficients. apply Facts. Qed.

  Lemma root_reachable known chosen x k words : determined known chosen -> reachable chosen ->
    check_deduction known chosen x (Root k words) = true -> reachable (x :: chosen).
  Proof.
    intros Det Reach. unfold check_deduction. cbv beta iota zeta. pose proof (fact_in x k) as Fact.
    rewrite <- (rev_involutive (coefficients _ _)) in Fact.
    destruct (rev (coefficients x (facts k))) as [| lead reversed]; [easy |]. rewrite <- rev_length. cbn [rev] in Fact.
    generalize dependent (rev reversed). intros lower Fact.
    intros [[[[E L%Nat.eqb_eq]%andb_prop Kinds]%andb_prop Words]%andb_prop Distinct]%andb_prop.
    rewrite forallb_forall in Kinds, Words.
    pose proof (algebraic_tracks _ _ Source) as T. pose proof (fun t t' => equation _ _ _ _ t t' Det E) as Equation.
    assert (Alg : forall c, In c (lower ++ [lead]) -> algebraic es source (fun t => value (val t) c)).
    { intros c I%Kinds%negb_true_iff. exact (holds_algebraic _ _ _ _ (holds_all s Rising _ _ c T) I). }
    assert (Moved : forall N rel w, tracks N rel ->
      holds N rel (fun t => val (act (word_of w) t) x) (numbers_of (after (word_of w) N) d qs x)).
    { intros N rel w TN.
      exact (holds_after _ _ _ _ _
        (holds_numbers_of _ d _ (after_tracks (word_of w) _ _ TN) qs qs Rising (incl_refl _) x)). }
    assert (Word : forall w, In w words -> incl (word_of w) symmetries /\ forall t, inside t ->
      alike chosen t (act (word_of w) t)).
    { intros w [W _]%Words%andb_prop. rewrite forallb_forall in W.
      assert (I : incl (word_of w) symmetries)
        by (intros g (j & <- & [J%Nat.ltb_lt _]%W%andb_prop)%in_map_iff; now apply nth_In).
      split; [exact I |]. intros t D v V. symmetry. apply kept_by_word; auto.
      intros g u (j & <- & [_ J]%W%andb_prop)%in_map_iff.
      rewrite forallb_forall in J. auto using keeps_quantity_sound. }
    set (cs := map (fun c t => value (val t) c) lower). set (top := fun t => value (val t) lead).
    assert (Horner : forall t y, at_root top cs t y = horner y (map (value (val t)) (lower ++ [lead])))
      by (intros; unfold at_root, cs; now rewrite !map_app, map_map).
    assert (Cs : Forall (algebraic es source) cs) by (apply Forall_map, Forall_forall; auto using in_or_app).
    pose proof (Alg _ (in_elt _ _ _)) as Top.
    intros t t' A A' G S. destruct (Reach t t' A A' G S) as (word & W & Alike). apply Domain in A, A'.
    destruct (act_keeps _ _ W A') as [D S'].
    destruct (Equation t (act word t')) as (Same & Lead & N); eauto using same_moments_trans.
    destruct (all_roots es source top Source Tame Top (map (fun w t => val (act (word_of w) t) x) words) cs)
      with (t := act word t') (x := val t x)
      as (r & (w & <- & I)%in_map_iff & X); auto.
    - unfold cs. now rewrite !map_length.
    - clear - Distinct Moved. rewrite map_map.
      induction words as [| w words IH]; constructor; apply andb_prop in Distinct as [H Distinct]; [| auto].
      intros (u & E & I)%in_map_iff. rewrite forallb_forall in H. specialize (H _ (in_map _ _ _ I)).
      apply (known_nonzero p (fun t => val (act (word_of w) t) x - val (act (word_of u) t) x)) in H; [lra |]. intros.
      apply holds_minus; auto.
    - intros r (w & <- & I)%in_map_iff. destruct (Word w I) as [Ww Keeps].
      apply Words, andb_prop in I as [_ R%negb_true_iff].
      apply (holds_algebraic _ _ _ _ (Moved _ _ w T)) in R. split; [exact R |].
      destruct (joint es source (map (fun v t => val t v) nonzero)) as (q & Q & Nq & All); [now apply Forall_map |].
      apply (cancel _ _ Source Tame _ q); auto using at_root_algebraic. intros u Du Gu%All.
      rewrite Forall_map, Forall_forall in Gu.
      destruct (act_keeps _ _ Ww Du). rewrite Horner. destruct (Equation u (act (word_of w) u)) as [<- _]; auto.
    - unfold top. now rewrite Lead.
    - rewrite Horner, Same. auto.
    - destruct (Word w I) as [Ww Keeps]. exists (word_of w ++ word). split; [now apply incl_app |]. unfold act.
      rewrite fold_right_app.
      intros v [<- | V]; [exact X | rewrite (Alike _ V); now apply Keeps].
  Qed.

  Lemma positive_reachable known chosen x k : determined known chosen -> reachable chosen ->
    check_deduction known chosen x (Positive k) = true -> reachable (x :: chosen).
  Proof.
    intros Det Reach. unfold check_deduction. cbv beta iota zeta. pose proof (fact_in x k) as Fact.
    destruct (coefficients x (facts k)) as [| c [| b [| a []]]]; try easy.
    intros [[[E B]%andb_prop Sign]%andb_prop Keeps]%andb_prop t t' A A' G S.
    destruct (Reach t t' A A' G S) as (word & W & Alike). exists word. split; [exact W |]. intros v [<- | V]; [| auto].
    assert (Pos : forall u, allowed d more u -> 0 <= val u x).
    { intros u. destruct (quantity_of qs x) eqn:Q; [| easy].
      rewrite (value_is_meaning _ _ _ _ _ Rising (quantity_of_In _ _ _ Q)). now apply is_never_negative_sound. }
    pose proof (Pos _ A). pose proof (Pos _ A') as P'. apply Domain in A, A'. destruct (act_keeps _ _ W A') as [D S'].
    rewrite <- (kept_by_word x word t') in P'; auto.
    2: { intros g u (j & L & <-)%W%(In_nth _ _ []). apply keeps_quantity_sound. rewrite forallb_forall in Keeps.
         apply Keeps, in_seq. split; [lia | exact L]. }
    destruct (equation _ _ [c; b] a t (act word t') Det E) as (Same & _ & N); eauto using same_moments_trans.
    pose proof (Fact _ A) as F. pose proof (Fact _ D) as F'. cbn [app] in Same. rewrite Same in F'. simpl in F, F'.
    rewrite (is_null_sound _ _ B) in F, F'.
    apply Rsqr_inj; auto. unfold Rsqr. apply (Rmult_eq_reg_l (value (val t) a)); lra.
  Qed.

  Lemma known_next known chosen x how : determined known chosen -> check_deduction known chosen x how = true ->
    is_choice how = false ->
    forall t t', inside t -> inside t' -> is_generic t -> same_moments d t t' -> alike chosen t t' ->
      val t x = val t' x.
  Proof.
    intros Det H Choice t t' D D' G S A. destruct how as [| k | |]; try discriminate; unfold check_deduction in H;
      cbv beta iota zeta in H.
    - destruct (quantity_of qs x) as [q |] eqn:Q; [| easy].
      rewrite !(value_is_meaning _ _ _ _ _ Rising (quantity_of_In _ _ _ Q)).
      destruct q; try now apply is_observed_sound. simpl. rewrite <- !value_terms. revert H. now apply value_agree, Det.
    - pose proof (fact_in x k t D) as F. pose proof (fact_in x k t' D') as F'.
      destruct (coefficients x (facts k)) as [| b [| a []]]; try easy.
      destruct (equation _ _ [b] a t t' Det H) as (Same & _ & N); auto. cbn [app] in Same. rewrite Same in F'.
      simpl in F, F'.
      apply (Rmult_eq_reg_l (value (val t) a)); lra.
  Qed.

  Lemma deduced_sound steps known : deduced steps = Some known -> exists chosen, determined known chosen /\
    reachable chosen.
  Proof.
    unfold deduced. cbv zeta. assert (Start : determined (get (PositiveMap.empty bool) false) [] /\ reachable []).
    { split; [intros t t' _ _ _ _ _ v; now rewrite get_empty | intros t t' _ _ _ _; now exists []]. }
    revert Start. generalize (PositiveMap.empty bool), (@nil positive).
    induction steps as [| [x how] rest IH]; intros m chosen [Det Reach]; [intros [= <-]; eauto |].
    destruct (check_deduction _ chosen x how) eqn:E; [| discriminate]. apply IH. split.
    - intros t t' D D' G S A. apply (get_add (fun v b => b = true -> val t v = val t' v)).
      + apply Det; auto. intros v V. apply A. destruct (is_choice how); auto using in_cons.
      + intros _. destruct (is_choice how) eqn:C; [apply A, in_eq | now apply (known_next _ _ _ _ Det E)].
    - destruct how; [exact Reach | exact Reach | exact (positive_reachable _ _ _ _ Det Reach E)
        | exact (root_reachable _ _ _ _ _ Det Reach E)].
  Qed.
End Deductions.

(* Forward differentiation: each stand-in for a value carries a sparse row of stand-ins for its gradient. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Inverses Network Claims Sums Numbers Moments Substitution Rows.
Import ListNotations.

Lemma derivative_of_log x : 0 < x -> derivable_pt_lim log x (/ x).
Proof.
  intros H eps E. assert (P : 0 < eps * x * x / 4) by (assert (0 < eps * x) by nra; nra).
  exists (mkposreal _ (Rmin_pos (x / 2) _ ltac:(lra) P)). simpl. intros h N [A%Rabs_def2 B%Rabs_def2]%Rmin_Rgt_l.
  assert (Y : 0 < x + h) by lra. pose proof (log_bounds _ (Rdiv_lt_0_compat _ _ Y H)) as L.
  replace ((x + h) / x) with (exp (log (x + h) + - log x)) in L at 2 3 by now rewrite exp_plus, exp_Ropp, !exp_log.
  rewrite log_exp in L. set (q := (log (x + h) - log x) / h - / x).
  replace (log (x + h) + - log x) with (h * q + h / x) in L by (unfold q; field; lra). clearbody q.
  assert (U : h * q <= 0) by (replace ((x + h) / x - 1) with (h / x) in L by (field; lra); lra).
  assert (D : - (h * h) <= h * q * (x * (x + h))).
  { replace (- (h * h)) with ((1 - / ((x + h) / x) - h / x) * (x * (x + h))) by (field; lra).
    apply Rmult_le_compat_r; nra. }
  assert (W : x * x / 2 < x * (x + h)) by nra. assert (0 < x * x) by nra. generalize dependent (x * (x + h)).
  intros w D W.
  assert (eps * x * x / 4 < eps * w) by nra. clear L P A Y. destruct (Rlt_dec 0 h).
  - assert (q <= 0) by nra. assert (- h <= q * w) by nra. apply Rabs_def1; nra.
  - assert (h < 0) by lra. assert (0 <= q) by nra. assert (q * w <= - h) by nra. apply Rabs_def1; nra.
Qed.

Definition slope (f : function) (a : expr) : expr :=
  match f with
  | Inv => negative (Call Inv a * Call Inv a)
  | Sqrt => Num (1 # 2) * Call Inv (Call Sqrt a)
  | Exp => Call Exp a
  | Log => Call Inv a
  | Cos => negative (Call Sin a)
  | Sin => Call Cos a
  | Angle => Call Inv (Num 0) (* only points use it, so it has no rule *)
  end.

Lemma same_slope f x a b : derivable_pt_lim f x a -> a = b -> derivable_pt_lim f x b.
Proof. now intros ? <-. Qed.

Lemma slope_sound theta f a : domain f (eval theta a) -> defined theta (slope f a) ->
  derivable_pt_lim (call f) (eval theta a) (eval theta (slope f a)).
Proof.
  destruct f; simpl; intros D S; rewrite ?Q2R_Z.
  - apply (derivable_pt_lim_ext (fct_cte 1 / id)%F); [intros; apply Rmult_1_l |].
    eapply same_slope;
      [apply derivable_pt_lim_div; [apply derivable_pt_lim_const | apply derivable_pt_lim_id | exact D] |].
    unfold fct_cte, id, Rsqr. now field.
  - eapply same_slope; [now apply derivable_pt_lim_sqrt |]. unfold Q2R. simpl. now field.
  - apply derivable_pt_lim_exp.
  - now apply derivative_of_log.
  - eapply same_slope; [apply derivable_pt_lim_cos | ring].
  - apply derivable_pt_lim_sin.
  - now rewrite Q2R_0 in S.
Qed.

Lemma at_start (theta delta : valuation) : (fun x => theta x + 0 * delta x) = theta.
Proof. apply FunctionalExtensionality.functional_extensionality. intros. ring. Qed.

Section Duals.
  Variables (N : numbers) (value : expr -> option (carrier N)) (seed : string -> option (row N)).
  Notation dual := (carrier N * row N)%type.

  Definition dual_plus (x y : dual) : dual := (plus N (fst x) (fst y), row_plus N (snd x) (snd y)).
  Definition dual_times (x y : dual) : dual :=
    (times N (fst x) (fst y), row_plus N (map (fun e => (fst e, times N (snd e) (fst y))) (snd x))
      (row_times N (fst x) (snd y))).

  Fixpoint dual_value (e : expr) : option dual :=
    match e with
    | Num _ => option_map (fun a => (a, [])) (value e)
    | Var x => match value e, seed x with Some a, Some r => Some (a, r) | _, _ => None end
    | Add a b => both dual_plus (dual_value a) (dual_value b)
    | Mul a b => both dual_times (dual_value a) (dual_value b)
    | Call f a =>
      (* An angle may have no stand-in where its cosine has one. *)
      match value e, value (slope f a), match a with Var x => seed x | _ => option_map snd (dual_value a) end with
      | Some y, Some s, Some r => Some (y, row_times N s r)
      | _, _, _ => None
      end
    end.

  Definition duals : arithmetic :=
    {| element := dual; sum_of := dual_plus; product_of := dual_times; value_of := dual_value |}.

  (* `along v delta` says that the direction delta has the n coordinates v. *)
  Variables (near : R -> carrier N -> Prop) (theta : valuation) (n : nat) (along : (nat -> R) -> valuation -> Prop).
  Hypotheses (sound : approximates N near) (value_sound : evaluates value near theta).

  Definition has_gradient (f : valuation -> R) (r : row N) : Prop :=
    exists g, sparse N near g r /\ forall v delta, along v delta ->
      derivative f theta delta (sum n (fun k => g k * v k)).

  Hypothesis seed_sound : forall x r, seed x = Some r ->
    exists g, sparse N near g r /\ forall v delta, along v delta -> delta x = sum n (fun k => g k * v k).

  Definition is_dual (f : valuation -> R) (x : dual) : Prop := near (f theta) (fst x) /\ has_gradient f (snd x).

  Lemma constant_gradient f c : (forall t, f t = c) -> has_gradient f [].
  Proof.
    intros H. exists (fun _ => 0). split; [easy |]. intros v delta _. rewrite sum_zero by (intros; ring).
    apply (derivable_pt_lim_ext (fct_cte c)); [intros; now rewrite H | apply derivable_pt_lim_const].
  Qed.

  Lemma dual_plus_sound f g x y : is_dual f x -> is_dual g y -> is_dual (fun t => f t + g t) (dual_plus x y).
  Proof.
    intros (F & p & P & DF) (G & q & Q & DG). split; [now apply (near_plus _ _ sound) |].
    eexists. split; [apply (sparse_plus _ _ sound); eassumption |]. intros v delta A.
    eapply same_slope; [exact (derivable_pt_lim_plus _ _ _ _ _ (DF _ _ A) (DG _ _ A)) |].
    rewrite <- sum_plus. apply sum_ext. intros. ring.
  Qed.

  Lemma sparse_times_right x a r : near x a -> forall g, sparse N near g r ->
    sparse N near (fun j => g j * x) (map (fun e => (fst e, times N (snd e) a)) r).
  Proof.
    intros H. induction r as [| [k b] r IH]; simpl; [intros g G j; rewrite G; ring |]. intros g (c & h & A & B & C).
    exists (c * x), (fun j => h j * x).
    repeat split; [now apply (near_times _ _ sound) | auto | intros; rewrite C; ring].
  Qed.

  Lemma dual_times_sound f g x y : is_dual f x -> is_dual g y -> is_dual (fun t => f t * g t) (dual_times x y).
  Proof.
    intros (F & p & P & DF) (G & q & Q & DG). split; [now apply (near_times _ _ sound) |]. eexists. split.
    { apply (sparse_plus _ _ sound);
        [exact (sparse_times_right _ _ _ G _ P) | exact (sparse_times _ _ sound _ _ _ F _ Q)]. }
    intros v delta A. eapply same_slope; [exact (derivable_pt_lim_mult _ _ _ _ _ (DF _ _ A) (DG _ _ A)) |].
    cbv beta. rewrite at_start, (Rmult_comm _ (g theta)), <- !sum_scale, <- sum_plus. apply sum_ext. intros. ring.
  Qed.

  Lemma parameter_gradient x r : seed x = Some r -> has_gradient (fun t => t x) r.
  Proof.
    intros (g & G & D)%seed_sound. exists g. split; [exact G |]. intros v delta <-%D eps P.
    exists (mkposreal _ P). intros h H _. replace (_ / h - delta x) with 0 by now field. now rewrite Rabs_R0.
  Qed.

  Lemma dual_value_sound e : forall x, dual_value e = Some x -> is_dual (fun t => eval t e) x.
  Proof.
    induction e as [q | y | a IHa b IHb | a IHa b IHb | f a IH]; intros x; cbn [dual_value].
    - destruct (value _) eqn:E; intros [= <-]. split; [now apply value_sound | now apply (constant_gradient _ (Q2R q))].
    - destruct (value _) eqn:E, (seed y) eqn:S; intros [= <-].
      split; [now apply value_sound | now apply parameter_gradient].
    - destruct (dual_value a), (dual_value b); intros [= <-]. apply (dual_plus_sound (fun t => eval t a)); auto.
    - destruct (dual_value a), (dual_value b); intros [= <-]. apply (dual_times_sound (fun t => eval t a)); auto.
    - set (inner := match a with Var x => seed x | _ => _ end).
      assert (Inner : forall r, inner = Some r -> has_gradient (fun t => eval t a) r).
      { destruct a; try apply parameter_gradient; unfold inner; destruct (dual_value _); intros r [= <-];
          now apply IH. }
      clearbody inner. destruct (value (Call f a)) eqn:E, (value (slope f a)) eqn:S, inner; intros [= <-].
      apply value_sound in E as [[_ D] E], S as [DS S]. destruct (Inner _ eq_refl) as (g & G & DA). split; [exact E |].
      eexists. split; [exact (sparse_times _ _ sound _ _ _ S _ G) |]. intros v delta A. cbv beta. rewrite sum_scaled.
      apply (derivable_pt_lim_comp _ (call f) _ _ _ (DA _ _ A)). rewrite at_start. now apply slope_sound.
  Qed.

  Lemma duals_track : tracks duals is_dual.
  Proof. split; [exact dual_plus_sound | exact dual_times_sound | exact dual_value_sound]. Qed.

  Definition gradient (x : number dual) : option (row N) := match x with Zero => Some [] | Known a => Some (snd a)
    | Lost => None end.

  Lemma gradient_sound f x r : holds duals is_dual f x -> gradient x = Some r -> has_gradient f r.
  Proof. destruct x; intros H [= <-]; [exact (constant_gradient _ _ H) | apply H]. Qed.
End Duals.

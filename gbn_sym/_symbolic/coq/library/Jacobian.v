(* The Jacobian of the moments at a point, and its rank. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Numbers Moments Rows Point Admissible Derivatives.
Import ListNotations.

Fixpoint position (x : string) (l : list string) : option nat :=
  match l with [] => None | y :: rest => if String.eqb y x then Some O else option_map S (position x rest) end.

Lemma position_sound x (delta : valuation) l : forall k, position x l = Some k -> (k < length l)%nat /\
  nth k (map delta l) 0 = delta x.
Proof.
  induction l as [| y l IH]; [easy |]. simpl.
  destruct (String.eqb_spec y x) as [-> | _]; [intros k [= <-]; split; [lia | easy] |].
  destruct (position x l); intros k [= <-]. destruct (IH _ eq_refl). split; [lia | assumption].
Qed.

Section Gradients.
  Variables (N : numbers) (value : expr -> option (carrier N)) (parameters : list string).

  Definition unit_seed (x : string) : option (row N) :=
    match position x parameters, constant N 1 with Some k, Some a => Some [(k, a)] | _, _ => None end.
  Definition gradients : arithmetic := duals N value unit_seed.

  Variables (near : R -> carrier N -> Prop) (theta : valuation).
  Hypotheses (sound : approximates N near) (value_sound : evaluates value near theta).

  Definition is_gradient (f : valuation -> R) (real : list R) : Prop :=
    forall delta, derivative f theta delta (dot real (map delta parameters)).
  Definition coordinates_of (v : nat -> R) (delta : valuation) : Prop := v = fun k => nth k (map delta parameters) 0.
  Definition carries := is_dual N near theta (length parameters) coordinates_of.

  Lemma gradients_track : tracks gradients carries.
  Proof.
    apply duals_track; auto. intros x r. unfold unit_seed.
    destruct (position x parameters) as [k |] eqn:P, (constant N 1) eqn:C; intros [= <-].
    apply (near_constant _ _ sound) in C. rewrite Q2R_Z in C. exists (unit_vector k). split.
    - exists 1, (fun _ => 0). repeat split; auto. intros. ring.
    - intros v delta ->. apply (position_sound _ delta) in P as [L E]. now rewrite sum_unit.
  Qed.

  Lemma gradient_row f x r : holds gradients carries f x -> gradient N x = Some r ->
    exists real, is_gradient f real /\ stands_for N near (length parameters) real r.
  Proof.
    intros H (g & G & D)%(gradient_sound _ _ _ _ _ _ _ _ _ _ H). exists (tabulate (length parameters) g).
    split; [| now exists g].
    intros delta. rewrite <- (map_length delta), dot_tabulate, map_length. now apply D.
  Qed.
End Gradients.

(* `picked` are the places, among the moments, of enough rows. *)
Definition check_jacobian (d : design) (parameters : list string) (p : point) (picked : list N)
  (more : list (row (numbers_at p))) : bool :=
  let rows := map (gradient _) (moment_list (gradients (numbers_at p) (value_at p) parameters) d) in
  let pick k := match nth (N.to_nat k) rows None with Some r => [r] | None => [] end in
  forallb is_some rows && has_full_rank (numbers_at p) (length parameters) (flat_map pick picked ++ more).

Lemma check_jacobian_sound d parameters p picked more reals near :
  approximates (numbers_at p) near -> evaluates (value_at p) near (valuation_of p) ->
  (forall r, In r more -> exists real, In real reals /\ stands_for _ near (length parameters) real r) ->
  check_jacobian d parameters p picked more = true ->
  exists J, jacobian d parameters (valuation_of p) J /\ full_column_rank (length parameters) (J ++ reals).
Proof.
  intros A V More [All Rank]%andb_prop. pose proof (holds_moments _ _ (gradients_track _ _ parameters _ _ A V) d) as H.
  set (xs := moment_list _ d) in *.
  assert (exists J, jacobian d parameters (valuation_of p) J /\
    forall r, In (Some r) (map (gradient _) xs) -> exists real, In real J /\
      stands_for _ near (length parameters) real r) as (J & Jac & Rows).
  { clear Rank. unfold jacobian. induction H as [| f x fs rest F _ IH]; [now exists [] |].
    apply andb_prop in All as [X (J & Jac & Rows)%IH].
    destruct (gradient _ x) as [r |] eqn:E; [| discriminate].
    destruct (gradient_row _ _ _ _ _ _ _ _ F E) as (real & G & S).
    exists (real :: J). split; [now constructor |]. cbn [map]. rewrite E.
    intros r' [[= <-] | (real' & ? & ?)%Rows]; eauto using in_eq, in_cons. }
  exists J. split; [exact Jac |]. revert Rank. apply (has_full_rank_sound _ near A).
  intros r [(k & _ & I)%in_flat_map | (real & ? & ?)%More]%in_app_or; [| eauto using in_or_app].
  destruct (nth_in_or_default (N.to_nat k) (map (gradient _) xs) None) as [R | E]; [| now rewrite E in I].
  destruct (nth _ _ None); [| easy]. destruct I as [<- | []]. apply Rows in R as (real & ? & ?). eauto using in_or_app.
Qed.

Lemma by_jacobian_at d parameters p picked : is_well_designed d && is_allowed p d [] &&
  check_jacobian d parameters p picked [] = true ->
  locally_identifiable_at d parameters (valuation_of p).
Proof.
  intros [[W A]%andb_prop H]%andb_prop. split; [now apply is_well_designed_sound |].
  split; [now apply is_allowed_sound |].
  destruct (numbers_at_sound p) as (near & N & V).
  apply (check_jacobian_sound _ _ _ _ _ [] _ N V) in H as (J & H); [| easy].
  rewrite app_nil_r in H. now exists J.
Qed.

Lemma by_jacobian d parameters p picked : is_well_designed d && is_allowed p d [] &&
  check_jacobian d parameters p picked [] = true ->
  locally_identifiable d parameters.
Proof. eexists. eapply by_jacobian_at. eassumption. Qed.

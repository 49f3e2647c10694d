(* One step of the recursion, as a polynomial equation between numbered quantities. *)
From Coq Require Import Bool String List QArith Reals Lra Lia.
From GbnSym Require Import Network Claims Sums Recursion Numbers Moments Polynomials Symbolic Identities Quantities.
Import ListNotations.

Section Steps.
  Variables (d : design) (qs : numbered) (table : atoms) (k : nat).
  Let N := symbolic table.
  Let net := network_of d k.
  Let n := size net.

  (* Quantity v is the odd variable 2v + 1. A moment that no trek or no offset reaches is Zero. *)
  Definition moment_variable (candidates : numbered) (test : quantity -> bool) (kind : number (element support)) :
    number poly :=
    if is_Zero kind then Zero else match find (fun x => test (snd x)) candidates
      with Some (v, _) => Known (variable v~1) | None => Lost end.

  Definition is_covariance_of (i j : nat) (q : quantity) : bool :=
    match q with Covariance l a b => (l =? k) && ((a =? i) && (b =? j) || (a =? j) && (b =? i)) | _ => false end%nat.

  Definition covariance_variables : list (list (number poly)) :=
    let kinds := covariance_table support net (seq 0 n) (seq 0 n) in
    tabulate n (fun j =>
      let candidates :=
        filter (fun x => match snd x with Covariance _ a b => (a =? j) || (b =? j) | _ => false end%nat) qs in
      tabulate n (fun i => moment_variable candidates (is_covariance_of i j) (cell support kinds j i))).

  Definition mean_variables : list (number poly) :=
    let kinds := mean_table support net (seq 0 n) in
    tabulate n (fun i => moment_variable qs (fun q => match q with Mean l a => (l =? k) && (a =? i) | _ =>
      false end%nat) (nth i kinds Lost)).

  (* With Some j, Cov(Z_i, Z_j) - S_ij in terms of K. With None, the same for the mean of i. *)
  Definition step_gap : nat -> option nat -> number poly :=
    let '(A, noises, columns, means) :=
      (edge_table net (read N), noise_table net (read N), covariance_variables, mean_variables) in
    let kinds := cross_table support net (edge_table net (read support)) (seq 0 n) in
    fun i other =>
      let unexplained x := minus N (nth i x Lost) (inner N i (nth i A []) x) in
      if negb (i <? n)%nat then Lost else
      match other with
      | None => minus N (unexplained means) (read N (intercept net i))
      | Some j =>
        let crossed := tabulate j (fun q => if is_Zero (cell N A j q) then Lost else if is_Zero (cell support kinds i q)
          then Zero else unexplained (nth q columns [])) in
        if (j <? n)%nat then minus N (minus N (unexplained (nth j columns [])) (inner N j (nth j A []) crossed))
          (cell N noises j i) else Lost
      end.

  Variables (theta : valuation) (rho : positive -> R).
  Hypotheses (Rising : is_rising 1 qs = true) (Valid : valid theta rho table)
    (Odd : forall v, rho v~1%positive = quantity_values d qs theta v).
  Let rel := fun f : valuation -> R => is_value rho (f theta).
  Let Tracks : tracks N rel :=
    with_values_tracks (polynomials table) _ _ _ (polynomials_approximate _ _ _ Valid) (expand_sound _ _ _ Valid).

  Lemma holds_variable f candidates test kind : incl candidates qs -> holds support (fun _ _ => True) f kind ->
    (forall q, test q = true -> meaning d theta (quantity_values d qs theta) q = f theta) ->
      holds N rel f (moment_variable candidates test kind).
  Proof.
    intros I H M. unfold moment_variable. destruct (is_Zero _) eqn:Z; [intros t; exact (is_Zero_sound _ _ _ _ t H Z) |].
    destruct (find _ _) as [[v q] |] eqn:E; [| easy]. apply find_some in E as [E%I T]. unfold holds, rel, is_value.
    rewrite value_variable, Odd, (value_is_meaning _ _ _ _ _ Rising E). auto.
  Qed.

  Lemma holds_columns : holds_table N rel (fun t j i => K net t i j) covariance_variables.
  Proof.
    apply holds_tabulate. intros j i. rewrite nth_tabulate. destruct (i <? n)%nat; [| easy].
    apply holds_variable; [apply incl_filter | apply holds_covariance, support_tracks |].
    intros [| l a b | |]; try easy.
    intros [->%Nat.eqb_eq [[->%Nat.eqb_eq ->%Nat.eqb_eq]%andb_prop
      | [->%Nat.eqb_eq ->%Nat.eqb_eq]%andb_prop]%orb_prop]%andb_prop; [easy | apply K_symmetric].
  Qed.

  Lemma holds_means : holds_list N rel (mean net) mean_variables.
  Proof.
    intros i. unfold mean_variables. rewrite nth_tabulate. destruct (i <? n)%nat; [| easy].
    apply holds_variable; [apply incl_refl | apply (holds_mean _ _ support_tracks) |]. intros [| | l a |]; try easy.
    now intros [->%Nat.eqb_eq ->%Nat.eqb_eq]%andb_prop.
  Qed.

  Lemma holds_step_gap i other : holds N rel (fun _ => 0) (step_gap i other).
  Proof.
    unfold step_gap. destruct (Nat.ltb_spec i n) as [Li |]; [cbv beta iota zeta delta [negb] | easy].
    pose proof (holds_edges _ _ Tracks net) as HA.
    assert (Source : forall (s : valuation -> nat -> R) x,
      holds_list N rel (fun t => propagate n (edges net t) (s t)) x ->
      holds N rel (fun t => s t i) (minus N (nth i x Lost) (inner N i (nth i (edge_table net (read N)) []) x))).
    { intros s x H.
      eapply holds_ext; [| exact (holds_minus _ _ _ _ _ _ Tracks (H i) (holds_inner _ _ Tracks i _ _ _ _ (HA i) H))].
      intros t. cbv beta. rewrite propagate_step by exact Li. ring. }
    destruct other as [j |].
    2: { eapply holds_ext;
           [| exact (holds_minus _ _ _ _ _ _ Tracks (Source (fun t p => eval t (intercept net p)) _ holds_means)
             (holds_read _ _ Tracks _))].
         intros t. cbv beta. ring. }
    destruct (Nat.ltb_spec j n) as [Lj |]; [| easy].
    pose proof (fun q => Source (fun t => cross n (edges net t) (innovations net t) q) _ (holds_columns q)) as Cross.
    eapply holds_ext; [| refine (holds_minus _ _ _ _ _ _ Tracks (holds_minus _ _ _ _ _ _ Tracks (Cross j)
      (holds_inner _ _ Tracks j _ (fun t q => cross n (edges net t) (innovations net t) q i) _ _ (HA j) _))
        (holds_innovations _ _ Tracks net j i))].
    - intros t. cbv beta. unfold cross. rewrite propagate_step by exact Lj. ring.
    - intros q. rewrite nth_tabulate. destruct (q <? j)%nat; [| easy]. destruct (is_Zero (cell N _ j q)); [easy |].
      destruct (is_Zero _) eqn:Z; [| apply Cross]. intros t.
      exact (is_Zero_sound _ _ _ _ t (holds_cross _ _ support_tracks net _ q i) Z).
  Qed.
End Steps.

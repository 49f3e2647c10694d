(* Identities between functions of the parameters, shown by expanding both sides. *)
From Coq Require Import Bool String List QArith Reals Lra FunctionalExtensionality.
From GbnSym Require Import Network Claims Sums Numbers Moments Polynomials Symbolic Substitution.
Import ListNotations.

Definition symbolic (table : atoms) : arithmetic := with_values (polynomials table) (expand table).
Definition is_zero_number (table : atoms) (x : number poly) : bool := match x with Zero => true | Known p =>
  vanishes table p | Lost => false end.

Lemma is_zero_number_sound es theta (f : valuation -> R) x : Forall (defined theta) es ->
  (forall rel, tracks (symbolic (atoms_of es)) rel -> holds _ rel f x) -> is_zero_number (atoms_of es) x = true ->
    f theta = 0.
Proof.
  intros (rho & _ & V)%(atoms_valid _ _ (fun _ => 0)) H.
  specialize (H _ (with_values_tracks (polynomials _) _ _ _ (polynomials_approximate _ _ _ V) (expand_sound _ _ _ V))).
  destruct x; try easy. simpl in H. rewrite <- H. now apply (vanishes_sound theta).
Qed.

Definition minus (N : arithmetic) (x y : number (element N)) := add N x (mul N (read N (Num (-1))) y).

Lemma holds_minus N rel f g x y : tracks N rel -> holds N rel f x -> holds N rel g y ->
  holds N rel (fun t => f t - g t) (minus N x y).
Proof.
  intros T F G. apply (holds_ext _ _ (fun t => f t + eval t (Num (-1)) * g t)); [intros; simpl; rewrite Q2R_Z; ring |].
  apply holds_add, holds_mul; auto using holds_read.
Qed.

(* The same stand-ins, for the functions that come after some maps of the parameters. *)
Definition act (word : list assignment) (theta : valuation) : valuation := fold_right image theta word.
Definition after (word : list assignment) (N : arithmetic) : arithmetic :=
  {| element := element N; sum_of := sum_of N; product_of := product_of N;
     value_of e := value_of N (fold_left (fun e g => substitute g e) word e) |}.

Lemma after_tracks word N rel : tracks N rel -> tracks (after word N) (fun f => rel (fun t => f (act word t))).
Proof.
  intros [Plus Times V]. split; simpl; [intros f g; apply Plus | intros f g; apply Times |]. intros e a H%V.
  replace (fun t => eval (act word t) e) with (fun t => eval t (fold_left (fun e g => substitute g e) word e));
    [exact H | clear].
  apply functional_extensionality. intros t. revert e.
  induction word; intros e; simpl; [| rewrite IHword, eval_substitute]; reflexivity.
Qed.

Lemma holds_after word N rel f x : holds (after word N) (fun f => rel (fun t => f (act word t))) f x ->
  holds N rel (fun t => f (act word t)) x.
Proof. destruct x; simpl; auto. Qed.

Definition same_moments_after (table : atoms) (d : design) (one other : list assignment) : bool :=
  let N := symbolic table in
  all_pairs (fun x y => is_zero_number table (minus N x y)) (moment_list (after one N) d)
    (moment_list (after other N) d).

Lemma holds_nth N rel fs xs k : Forall2 (holds N rel) fs xs -> holds N rel (nth k fs (fun _ => 0)) (nth k xs Zero).
Proof. intros H. revert k. induction H; intros []; simpl; auto. Qed.

Lemma same_moments_after_sound es d one other theta : Forall (defined theta) es ->
  same_moments_after (atoms_of es) d one other = true -> same_moments d (act one theta) (act other theta).
Proof.
  intros D H. apply Forall_nth. intros k f L. rewrite (nth_indep _ _ (fun _ => 0) L). apply Rminus_diag_uniq.
  eapply (all_pairs_nth _ Zero Zero) with (k := k) in H; [revert H | reflexivity].
  apply (is_zero_number_sound _ theta (fun t =>
    nth k (moments d) (fun _ => 0) (act one t) - nth k (moments d) (fun _ => 0) (act other t)) _ D). intros rel T.
  assert (M := fun word =>
    holds_after word _ _ _ _ (holds_nth _ _ _ _ k (holds_moments _ _ (after_tracks word _ _ T) d))).
  exact (holds_minus _ _ _ _ _ _ T (M one) (M other)).
Qed.

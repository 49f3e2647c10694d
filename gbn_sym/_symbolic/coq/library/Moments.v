(* The recursion on any stand-ins for functions of the parameters: values, derivatives, polynomials or mere support. *)
From Coq Require Import Bool String List QArith Reals Lia FunctionalExtensionality.
From GbnSym Require Import Network Claims Sums Recursion Numbers.
Import ListNotations.

(* Zero is zero for all values. Of what is Lost, nothing is claimed. *)
Inductive number (T : Type) := Zero | Known (x : T) | Lost.
Arguments Zero {T}. Arguments Known {T}. Arguments Lost {T}.

Record arithmetic := {
  element : Type; sum_of : element -> element -> element; product_of : element -> element -> element;
  value_of : expr -> option element }.

Record tracks (N : arithmetic) (rel : (valuation -> R) -> element N -> Prop) : Prop := {
  tracks_sum : forall f g a b, rel f a -> rel g b -> rel (fun t => f t + g t) (sum_of N a b);
  tracks_product : forall f g a b, rel f a -> rel g b -> rel (fun t => f t * g t) (product_of N a b);
  tracks_value : forall e a, value_of N e = Some a -> rel (fun t => eval t e) a }.

Definition with_values (N : numbers) (value : expr -> option (carrier N)) : arithmetic :=
  {| element := carrier N; sum_of := plus N; product_of := times N; value_of := value |}.

Lemma with_values_tracks N value near theta :
  approximates N near -> evaluates value near theta -> tracks (with_values N value) (fun f => near (f theta)).
Proof. intros [] V. split; simpl; auto. intros e a E. now apply V. Qed.

Lemma is_zero_sound e theta : is_zero e = true -> eval theta e = 0.
Proof. destruct e; try discriminate. intros H. simpl. rewrite <- Q2R_0. now apply Qeq_bool_R. Qed.

Definition table_of {X} (net : network) (read : expr -> X) (f : node * nat -> node * nat -> expr) (row column : nat ->
  nat -> nat) :=
  let all := coordinates net in
  tabulate (size net) (fun i => tabulate (size net) (fun j =>
    read match nth_error all (row i j), nth_error all (column i j) with Some a, Some b => f a b | _, _ => Num 0 end)).
Definition edge_table {X} net (read : expr -> X) := table_of net read edge_between (fun i _ => i) (fun _ j => j).
Definition noise_table {X} net (read : expr -> X) := table_of net read noise_between Nat.max Nat.min.

(* These coordinates and their ancestors. Only they are computed, and no proof depends on which they are. *)
Definition ancestors (net : network) (places : list nat) : list bool :=
  let links := edge_table net (fun e => negb (is_zero e)) in
  let add_parents i found := if nth i found false then map (fun '(a, b) => a || b) (combine found (nth i links []))
    else found in
  fold_right add_parents (tabulate (size net) (fun i => member i places)) (seq 0 (size net)).

Section Computation.
  Variable N : arithmetic.
  Notation number := (number (element N)).

  Definition add (x y : number) : number :=
    match x, y with Zero, z | z, Zero => z | Known a, Known b => Known (sum_of N a b) | _, _ => Lost end.
  Definition mul (x y : number) : number :=
    match x, y with Zero, _ | _, Zero => Zero | Known a, Known b => Known (product_of N a b) | _, _ => Lost end.
  Definition read (e : expr) : number :=
    if is_zero e then Zero else match value_of N e with Some a => Known a | None => Lost end.

  Fixpoint inner (m : nat) (x y : list number) : number :=
    match m with O => Zero | S k => add (mul (hd Lost x) (hd Lost y)) (inner k (tl x) (tl y)) end.

  Fixpoint forward (m : nat) (A : list (list number)) (wanted : list bool) (source : nat -> number) : list number :=
    match m with
    | O => []
    | S k => let x := forward k A wanted source in
             x ++ [if nth k wanted false then add (source k) (inner k (nth k A []) x) else Lost]
    end.

  Definition cell (table : list (list number)) (i j : nat) : number := nth j (nth i table []) Lost.

  (* Row k has Cov(V_j, Z_k) for the j among the ancestors of `places`. *)
  Definition cross_table (net : network) (A : list (list number)) (places : list nat) : list (list number) :=
    let (noise, wanted) := (noise_table net read, ancestors net places) in
    tabulate (size net) (fun k => forward (size net) A wanted (fun p => cell noise p k)).

  (* Row j has column j of K. *)
  Definition covariance_table (net : network) (rows columns : list nat) : list (list number) :=
    let A := edge_table net read in
    let (G, wanted) := (cross_table net A columns, ancestors net rows) in
    tabulate (size net) (fun j => if member j columns then forward (size net) A wanted (fun k => cell G k j) else []).

  Definition mean_table (net : network) (places : list nat) : list number :=
    forward (size net) (edge_table net read) (ancestors net places) (fun i => read (intercept net i)).

  Definition moment_list (d : design) : list number :=
    flat_map (fun e =>
      let net := model_of e in
      let places := select net (concat (patterns e)) in
      let (table, means) := (covariance_table net places places, if with_means e then mean_table net places else []) in
      flat_map (fun pattern =>
        let seen := select net pattern in
        map (fun '(i, j) => cell table j i) (list_prod seen seen) ++ if with_means e
          then map (fun i => nth i means Lost) seen else [])
      (patterns e)) d.

  Variable rel : (valuation -> R) -> element N -> Prop.
  Hypothesis sound : tracks N rel.

  Definition holds (f : valuation -> R) (x : number) : Prop :=
    match x with Zero => forall theta, f theta = 0 | Known a => rel f a | Lost => True end.

  Lemma holds_ext f g x : (forall theta, g theta = f theta) -> holds f x -> holds g x.
  Proof. intros E. apply functional_extensionality in E. now subst. Qed.

  Lemma holds_add f g x y : holds f x -> holds g y -> holds (fun t => f t + g t) (add x y).
  Proof.
    intros F G. destruct x as [| a |]; [apply (holds_ext g); [intros; rewrite F; ring | now destruct y] | |].
    all: destruct y as [| b |]; try exact I.
    - apply (holds_ext f); [intros; rewrite G; ring | exact F].
    - now apply (tracks_sum _ _ sound).
  Qed.

  Lemma holds_mul f g x y : holds f x -> holds g y -> holds (fun t => f t * g t) (mul x y).
  Proof.
    destruct x, y; simpl; auto; intros F G; try (intros t; (rewrite F || rewrite G); ring).
    now apply (tracks_product _ _ sound).
  Qed.

  Lemma holds_read e : holds (fun t => eval t e) (read e).
  Proof.
    unfold read. destruct (is_zero e) eqn:Z; [intros t; now apply is_zero_sound |].
    destruct (value_of N e) eqn:E; [now apply (tracks_value _ _ sound) | exact I].
  Qed.

  Definition holds_list (f : valuation -> nat -> R) (x : list number) :=
    forall i, holds (fun t => f t i) (nth i x Lost).
  Definition holds_table (M : valuation -> array) (table : list (list number)) :=
    forall i, holds_list (fun t => M t i) (nth i table []).

  Lemma holds_nil f : holds_list f [].
  Proof. now intros []. Qed.

  Lemma holds_inner m : forall f g x y, holds_list f x -> holds_list g y ->
    holds (fun t => sum m (fun p => f t p * g t p)) (inner m x y).
  Proof.
    induction m; intros f g x y F G; [now intros t |]. eapply holds_ext; [intros; apply sum_shift |].
    apply holds_add; [apply holds_mul; [destruct x; apply (F O) | destruct y; apply (G O)] |].
    apply (IHm (fun t p => f t (S p)) (fun t p => g t (S p))); intros i.
    - destruct x; [now destruct i | apply (F (S i))].
    - destruct y; [now destruct i | apply (G (S i))].
  Qed.

  Lemma forward_length m A wanted source : length (forward m A wanted source) = m.
  Proof. induction m; simpl; [| rewrite app_length; simpl]; lia. Qed.

  Lemma holds_forward m M A wanted s source : holds_table M A -> (forall i, holds (fun t => s t i) (source i)) ->
    holds_list (fun t => propagate m (M t) (s t)) (forward m A wanted source).
  Proof.
    intros HA Hs. induction m; [apply holds_nil |]. intros i. simpl. pose proof (forward_length m A wanted source) as L.
    destruct (Nat.eqb_spec i m) as [-> | D].
    - rewrite app_nth2, L, Nat.sub_diag by lia. simpl. destruct (nth m wanted false); [| exact I].
      apply holds_add; [apply Hs | apply (holds_inner m (fun t => M t m)); auto].
    - destruct (lt_dec i m); [rewrite app_nth1 by lia; apply IHm |].
      rewrite nth_overflow; [exact I | rewrite app_length; simpl; lia].
  Qed.

  Lemma holds_tabulate n M f : (forall i, holds_list (fun t => M t i) (f i)) -> holds_table M (tabulate n f).
  Proof. intros H i. rewrite nth_tabulate. destruct (i <? n)%nat; auto using holds_nil. Qed.

  Lemma holds_table_of net f row column :
    holds_table (fun t i j => eval t (between net f (row i j) (column i j))) (table_of net read f row column).
  Proof.
    apply holds_tabulate. intros i j. rewrite nth_tabulate. destruct (j <? _)%nat; [apply holds_read | exact I].
  Qed.

  Lemma holds_edges net : holds_table (edges net) (edge_table net read).
  Proof. exact (holds_table_of net edge_between (fun i _ => i) (fun _ j => j)). Qed.

  Lemma holds_innovations net : holds_table (innovations net) (noise_table net read).
  Proof. exact (holds_table_of net noise_between Nat.max Nat.min). Qed.

  Lemma holds_cross net places j k :
    holds (fun t => cross (size net) (edges net t) (innovations net t) j k)
      (cell (cross_table net (edge_table net read) places) k j).
  Proof.
    revert k j. apply (holds_tabulate _ (fun t k j => cross (size net) (edges net t) (innovations net t) j k)).
    intros k.
    apply (holds_forward _ (edges net) _ _ (fun t p => innovations net t p k)); [apply holds_edges |].
    intros p. apply holds_innovations.
  Qed.

  Lemma holds_covariance net rows columns i j :
    holds (fun t => K net t i j) (cell (covariance_table net rows columns) j i).
  Proof.
    revert j i. apply (holds_tabulate _ (fun t j i => K net t i j)). intros j.
    destruct (member j columns); [| apply holds_nil].
    apply (holds_forward _ (edges net) _ _ (fun t => cross (size net) (edges net t) (innovations net t) j)).
    - apply holds_edges.
    - apply holds_cross.
  Qed.

  Lemma holds_mean net places : holds_list (mean net) (mean_table net places).
  Proof.
    apply (holds_forward _ (edges net) _ _ (fun t i => eval t (intercept net i)));
      [apply holds_edges | intros; apply holds_read].
  Qed.

  Lemma holds_moments d : Forall2 holds (moments d) (moment_list d).
  Proof.
    apply Forall2_flat_map. intros e _. apply Forall2_flat_map. intros pattern _. apply Forall2_app.
    - apply Forall2_map. intros [i j] _. apply holds_covariance.
    - destruct (with_means e); [| constructor]. apply Forall2_map. intros i _. apply holds_mean.
  Qed.
End Computation.

(* Stand-ins that say nothing, so that only Zero carries a claim: that no trek joins two coordinates. *)
Definition support : arithmetic := {| element := unit; sum_of _ _ := tt; product_of _ _ := tt; value_of _ := Some tt |}.
Definition is_Zero {T} (x : number T) : bool := match x with Zero => true | _ => false end.

Lemma support_tracks : tracks support (fun _ _ => True).
Proof. now split. Qed.

Lemma is_Zero_sound N rel f x theta : holds N rel f x -> is_Zero x = true -> f theta = 0.
Proof. destruct x; easy. Qed.

Definition is_Lost {T} (x : number T) : bool := match x with Lost => true | _ => false end.

(* What each verdict means. *)
From Coq Require Import Bool String List QArith Reals.
From GbnSym Require Import Network.
Import ListNotations.
Open Scope R_scope.

Fixpoint dot (x y : list R) : R := match x, y with a :: x', b :: y' => a * b + dot x' y' | _, _ => 0 end.

(* These rows, of n columns, map no vector to zero but zero. A square of such rows is a nonzero minor. *)
Definition full_column_rank (n : nat) (rows : list (list R)) : Prop :=
  forall x, length x = n -> (forall row, In row rows -> dot row x = 0) -> Forall (eq 0) x.
Definition nonzero_minor (M : array) (rows columns : list nat) : Prop :=
  length rows = length columns /\ full_column_rank (length columns) (map (fun i => map (M i) columns) rows).

(** Independence and rank **)

(* The Schur complement, one given coordinate at a time. One with no variance left has no covariance left either. *)
Fixpoint conditional (M : array) (given : list nat) : array :=
  match given with
  | [] => M
  | c :: others => let N := conditional M others in fun i j => N i j - N i c * N c j / N c c
  end.

Record query := { first : list item; second : list item; given : list item }.

Definition well_posed (net : network) (q : query) : Prop :=
  well_formed net /\ all_exist net (first q ++ second q ++ given q).

Definition uncorrelated (M : array) (a b c : list nat) : Prop := forall i j, In i a -> In j b ->
  conditional M c i j = 0.

Definition independent_at (net : network) (q : query) (theta : valuation) : Prop :=
  uncorrelated (K net theta) (select net (first q)) (select net (second q)) (select net (given q)).

Definition has_minor (net : network) (q : query) (r : nat) (theta : valuation) : Prop :=
  exists rows columns, incl rows (select net (first q)) /\ incl columns (select net (second q)) /\ length rows = r /\
    nonzero_minor (conditional (K net theta) (select net (given q))) rows columns.

(* The condition of a claim: these items have a nonsingular covariance. With none, it is just admissibility. *)
Definition regular (net : network) (items : list item) (theta : valuation) : Prop :=
  admissible net theta /\ nonzero_minor (K net theta) (select net items) (select net items).

Definition independent (net : network) (q : query) (nonsingular : list item) : Prop :=
  well_posed net q /\ (exists theta, regular net nonsingular theta) /\
  forall theta, regular net nonsingular theta -> independent_at net q theta.

Definition dependent (net : network) (q : query) : Prop :=
  well_posed net q /\ exists theta, admissible net theta /\ ~ independent_at net q theta.

Definition has_rank (net : network) (q : query) (nonsingular : list item) (r : nat) : Prop :=
  well_posed net q /\ (exists theta, regular net nonsingular theta /\ has_minor net q r theta) /\
  forall theta s, regular net nonsingular theta -> has_minor net q s theta -> (s <= r)%nat.

(* Any A and S on the graph of the network, with any number n of coordinates, each owned by one of its nodes. *)
Definition on_graph (net : network) (n : nat) (owner : nat -> node) (A S : array) : Prop :=
  symmetric S /\ semidefinite n S /\
  forall i j, (i < n)%nat -> (j < n)%nat ->
    let (v, u) := (owner i, owner j) in
    In v (nodes net) /\
    (A i j <> 0 -> (j < i)%nat /\ In (name u) (map fst (parents v))) /\
    (S i j <> 0 -> name u = name v \/ In (name u) (map fst (correlated v)) \/ In (name v) (map fst (correlated u))).

Definition node_of (x : item) : string := match x with Whole v | Part v _ => v end.

Definition independent_in_all_dimensions (net : network) (q : query) : Prop :=
  independent net q [] /\
  forall n owner A S, on_graph net n owner A S ->
    let owned items := filter (fun i => existsb (String.eqb (name (owner i))) (map node_of items)) (seq 0 n) in
    uncorrelated (recursion n A S) (owned (first q)) (owned (second q)) (owned (given q)).

(** Identifiability **)

(* The items of a pattern are seen together. All experiments share the parameters. *)
Record experiment := { model_of : network; patterns : list (list item); with_means : bool }.
Definition design := list experiment.

Definition moments_of (e : experiment) (pattern : list item) : list (valuation -> R) :=
  let seen := select (model_of e) pattern in
  map (fun '(i, j) theta => K (model_of e) theta i j) (list_prod seen seen) ++
  if with_means e then map (fun i theta => mean (model_of e) theta i) seen else [].
Definition moments (d : design) : list (valuation -> R) := flat_map (fun e => flat_map (moments_of e) (patterns e)) d.

Definition well_designed (d : design) : Prop :=
  Forall (fun e => well_formed (model_of e) /\ all_exist (model_of e) (concat (patterns e))) d.

(* Every experiment has a law, and these further formulas have values. *)
Definition allowed (d : design) (more : list expr) (theta : valuation) : Prop :=
  Forall (fun e => admissible (model_of e) theta) d /\ Forall (defined theta) more.

(* Targets are formulas. A total effect is the sum over the paths that enter no cause; a direct one is an edge. *)
Definition is_zero (e : expr) : bool := match e with Num q => Qeq_bool q 0 | _ => false end.

Fixpoint paths (net : network) (causes : list nat) (steps from to : nat) : expr :=
  if existsb (Nat.eqb to) causes then Num (if (from =? to)%nat then 1 else 0) else
  match steps with
  | O => Num 0
  | S fewer =>
    let through p rest :=
      if is_zero (edge net to p) then rest else (edge net to p * paths net causes fewer from p + rest)%expr in
    fold_right through (Num 0) (seq 0 to)
  end.

(* There are none if an item does not exist, and no claim holds of no targets. *)
Definition pairs_of (net : network) (cause outcome : list item) : list (nat * nat) :=
  if existsb (fun x => length (select net [x]) =? 0)%nat (cause ++ outcome) then []
  else list_prod (select net cause) (select net outcome).

Definition total_effect (net : network) (cause outcome : list item) : list expr :=
  map (fun '(i, j) => paths net (select net cause) (size net) i j) (pairs_of net cause outcome).
Definition direct_effect (net : network) (cause outcome : list item) : list expr :=
  map (fun '(i, j) => edge net j i) (pairs_of net cause outcome).

(* Coq's own derivative, of f along the line through theta in the direction delta. *)
Definition derivative (f : valuation -> R) (theta delta : valuation) (slope : R) : Prop :=
  derivable_pt_lim (fun t => f (fun x => theta x + t * delta x)) 0 slope.

(* This holds in every direction, so no parameter that matters can be left out. *)
Definition jacobian (d : design) (parameters : list string) (theta : valuation) (J : list (list R)) : Prop :=
  Forall2 (fun f row => forall delta, derivative f theta delta (dot row (map delta parameters))) (moments d) J.

Definition locally_identifiable_at (d : design) (parameters : list string) (theta : valuation) : Prop :=
  well_designed d /\ allowed d [] theta /\
  exists J, jacobian d parameters theta J /\ full_column_rank (length parameters) J.

Definition locally_identifiable (d : design) (parameters : list string) : Prop :=
  exists theta, locally_identifiable_at d parameters theta.

(* A formula for some of the parameters. As a vector field it leaves the others still, and as a map, unchanged. *)
Definition assignment := list (string * expr).
Definition direction (field : assignment) (theta : valuation) : valuation :=
  fun x => eval theta (lookup x field (Num 0)).
Definition image (g : assignment) (theta : valuation) : valuation := fun x => eval theta (lookup x g (Var x)).
Definition values (point : assignment) : valuation := image point (fun _ => 0).

Definition keeps (d : design) (targets : list expr) (field : assignment) (f : valuation -> R) : Prop :=
  forall theta, allowed d (targets ++ map snd field) theta -> derivative f theta (direction field theta) 0.

(* A gauge keeps every moment everywhere, and moves a target somewhere. *)
Definition not_identifiable (d : design) (targets : list expr) : Prop :=
  well_designed d /\
  exists gauge, Forall (keeps d targets gauge) (moments d) /\
  exists theta target slope, allowed d (targets ++ map snd gauge) theta /\ In target targets /\ slope <> 0 /\
    derivative (fun p => eval p target) theta (direction gauge theta) slope.

(* Without a formula for the gauge: at every admissible point, some direction of these parameters keeps every moment. *)
Definition nowhere_identifiable (d : design) (parameters : list string) : Prop :=
  well_designed d /\ (exists theta, allowed d [] theta) /\
  forall theta, allowed d [] theta ->
    exists delta, (exists x, delta x <> 0) /\ (forall x, delta x <> 0 -> In x parameters) /\
      Forall (fun f => derivative f theta delta 0) (moments d).

(* The gauges keep the targets too, and at one point they span the null space of the Jacobian. *)
Definition targets_locally_identifiable (d : design) (parameters : list string) (targets : list expr) : Prop :=
  well_designed d /\ targets <> [] /\
  exists gauges,
  (forall g, In g gauges -> Forall (keeps d targets g) (moments d ++ map (fun e p => eval p e) targets)) /\
  exists theta J, allowed d (targets ++ map snd (concat gauges)) theta /\ jacobian d parameters theta J /\
    full_column_rank (length parameters) (J ++ map (fun g => map (direction g theta) parameters) gauges).

Definition same_moments (d : design) (theta theta' : valuation) : Prop :=
  Forall (fun f => f theta = f theta') (moments d).
Definition agree (targets : list expr) (theta theta' : valuation) : Prop :=
  Forall (fun e => eval theta e = eval theta' e) targets.

(* A polynomial is stated as a product of numbered quantities, each of which may use the earlier ones.
   A moment is of the k-th experiment. A term is a coefficient and the numbers of the quantities that it multiplies. *)
Definition terms := list (Q * list positive).
Inductive quantity := Formula (e : expr) | Covariance (k i j : nat) | Mean (k i : nat) | Sum (p : terms).
Record polynomial := { quantities : list (positive * quantity); factors : list positive }.

Definition total (known : positive -> R) (p : terms) : R :=
  fold_right (fun '(c, numbers) rest => fold_right (fun v x => known v * x) (Q2R c) numbers + rest) 0 p.

Definition network_of (d : design) (k : nat) : network :=
  nth k (map model_of d) {| nodes := []; covariances := []; starts := [] |}.

Definition meaning (d : design) (theta : valuation) (known : positive -> R) (q : quantity) : R :=
  match q with
  | Formula e => eval theta e
  | Covariance k i j => K (network_of d k) theta i j
  | Mean k i => mean (network_of d k) theta i
  | Sum p => total known p
  end.

Definition quantity_values (d : design) (qs : list (positive * quantity)) (theta : valuation) : positive -> R :=
  fold_left (fun known '(v, q) w => if (w =? v)%positive then meaning d theta known q else known w) qs (fun _ => 0).

Definition nonzero (d : design) (p : polynomial) (theta : valuation) : Prop :=
  Forall (fun v => quantity_values d (quantities p) theta v <> 0) (factors p).

(* Its formulas call no function but as the model or a target does.
   So it cannot use / 0 = 0 to single out a thin set. *)
Fixpoint calls (e : expr) : list expr :=
  match e with Num _ | Var _ => [] | Add a b | Mul a b => calls a ++ calls b | Call _ _ => [e] end.
Definition calls_in (p : polynomial) : list expr :=
  flat_map (fun q => match snd q with Formula e => calls e | _ => [] end) (quantities p).
Fixpoint nested_calls (e : expr) : list expr :=
  match e with
  | Num _ | Var _ => []
  | Add a b | Mul a b => nested_calls a ++ nested_calls b
  | Call _ a => e :: nested_calls a
  end.

(* Nor does it hold a parameter t beside exp t, or beside any other function of t but the reciprocal. *)
Fixpoint variables (e : expr) : list string :=
  match e with Var x => [x] | Add a b | Mul a b => variables a ++ variables b | _ => [] end.
Definition variables_in (p : polynomial) : list string :=
  flat_map (fun q => match snd q with Formula e => variables e | _ => [] end) (quantities p).

Definition is_polynomial (d : design) (targets : list expr) (p : polynomial) : Prop :=
  let known := flat_map nested_calls (flat_map (fun e => formulas (model_of e)) d ++ targets) in
  incl (calls_in p) known /\ forall x f, In x (variables_in p) -> In (Call f (Var x)) known -> f = Inv.

(* Where the polynomial is not zero, equal moments imply the conclusion. *)
Definition generically (d : design) (targets : list expr) (p : polynomial)
    (conclusion : valuation -> valuation -> Prop) : Prop :=
  is_polynomial d targets p /\ well_designed d /\ targets <> [] /\
  (exists theta, allowed d targets theta /\ nonzero d p theta) /\
  forall theta theta', allowed d targets theta -> allowed d targets theta' -> nonzero d p theta ->
    same_moments d theta theta' -> conclusion theta theta'.

Definition globally_identifiable (d : design) (targets : list expr) (p : polynomial) : Prop :=
  generically d targets p (agree targets).

(* No polynomial will serve: unless it is zero at all admissible values, some value off its zeros has a twin. *)
Definition not_globally_identifiable (d : design) (targets : list expr) : Prop :=
  well_designed d /\ (exists theta, allowed d targets theta) /\
  forall p, is_polynomial d targets p -> (exists theta, allowed d targets theta /\ nonzero d p theta) ->
    exists theta theta', allowed d targets theta /\ allowed d targets theta' /\ nonzero d p theta /\
      same_moments d theta theta' /\ ~ agree targets theta theta'.

(* Each symmetry keeps the moments, and some product of them accounts for the difference. *)
Definition identifiable_up_to (d : design) (targets : list expr) (symmetries : list assignment)
    (p : polynomial) : Prop :=
  (forall g theta, In g symmetries -> allowed d targets theta -> same_moments d theta (image g theta)) /\
  generically d targets p (fun theta theta' =>
    exists word, incl word symmetries /\ agree targets theta (fold_right image theta' word)).

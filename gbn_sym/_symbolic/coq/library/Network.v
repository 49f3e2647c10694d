(* A linear Gaussian network V = c + A V + Z with Cov(Z) = S, and the moments of V. *)
From Coq Require Import Bool String List QArith Reals.
From GbnSym Require Import Inverses.
Import ListNotations.
Open Scope R_scope.

(* Formulas in named real parameters. `angle t` is twice the arctangent of t. *)
Inductive function := Inv | Sqrt | Exp | Log | Cos | Sin | Angle.
Inductive expr := Num (q : Q) | Var (name : string) | Add (a b : expr) | Mul (a b : expr)
  | Call (f : function) (a : expr).
Declare Scope expr_scope.
Delimit Scope expr_scope with expr.
Bind Scope expr_scope with expr.
Infix "+" := Add : expr_scope.
Infix "*" := Mul : expr_scope.

Definition valuation := string -> R.

Definition call (f : function) : R -> R :=
  match f with Inv => Rinv | Sqrt => sqrt | Exp => exp | Log => log | Cos => cos | Sin => sin | Angle => angle end.

Fixpoint eval (theta : valuation) (e : expr) : R :=
  match e with
  | Num q => Q2R q
  | Var name => theta name
  | Add a b => eval theta a + eval theta b
  | Mul a b => eval theta a * eval theta b
  | Call f a => call f (eval theta a)
  end.

Definition domain (f : function) (x : R) : Prop := match f with Inv => x <> 0 | Sqrt | Log => 0 < x | _ => True end.

Fixpoint defined (theta : valuation) (e : expr) : Prop :=
  match e with
  | Num _ | Var _ => True
  | Add a b | Mul a b => defined theta a /\ defined theta b
  | Call f a => defined theta a /\ domain f (eval theta a)
  end.

(* A matrix is a list of rows. What it leaves out is zero. *)
Definition matrix := list (list expr).
Definition entry (M : matrix) (i j : nat) : expr := nth j (nth i M []) (Num 0).
Definition entries (theta : valuation) (M : matrix) (i j : nat) : R := eval theta (entry M i j).

Fixpoint lookup {X} (key : string) (pairs : list (string * X)) (otherwise : X) : X :=
  match pairs with [] => otherwise | (k, x) :: rest => if String.eqb k key then x else lookup key rest otherwise end.

(* `correlated` has the covariance of this node's innovation with those of earlier nodes. *)
Record node := {
  name : string; dim : nat; parents : list (string * matrix);
  noise : matrix; correlated : list (string * matrix); offset : list expr }.

(* A series that starts in its stationary law has the mean U = F U + C, or the covariance U = F U F' + C. *)
Record start := { is_covariance : bool; transition : matrix; drive : matrix; stationary : matrix }.

(* `covariances` are the parameters that are declared to be covariance matrices. *)
Record network := { nodes : list node; covariances : list matrix; starts : list start }.

(* The scalar coordinates of V are numbered from 0, node after node. *)
Definition coordinates (net : network) : list (node * nat) :=
  flat_map (fun v => map (pair v) (seq 0 (dim v))) (nodes net).
Definition size (net : network) : nat := length (coordinates net).

Definition edge_between (to from : node * nat) : expr :=
  entry (lookup (name (fst from)) (parents (fst to)) []) (snd to) (snd from).
Definition noise_between (later earlier : node * nat) : expr :=
  let (v, u) := (fst later, fst earlier) in
  entry (if String.eqb (name v) (name u) then noise v else lookup (name u) (correlated v) []) (snd later) (snd earlier).
Definition between (net : network) (f : node * nat -> node * nat -> expr) (i j : nat) : expr :=
  match nth_error (coordinates net) i, nth_error (coordinates net) j with Some a, Some b => f a b | _, _ => Num 0 end.

(* The entries of A, of S and of c. S is read from its lower triangle. *)
Definition edge (net : network) (i j : nat) : expr := between net edge_between i j.
Definition innovation (net : network) (i j : nat) : expr := between net noise_between (Nat.max i j) (Nat.min i j).
Definition intercept (net : network) (i : nat) : expr :=
  match nth_error (coordinates net) i with Some (v, k) => nth k (offset v) (Num 0) | None => Num 0 end.

(* The recursion. *)
Definition array := nat -> nat -> R.
Fixpoint sum (n : nat) (f : nat -> R) : R := match n with O => 0 | S m => sum m f + f m end.

(* The first n coordinates of the x with x_i = source_i + (the sum of A_ip x_p over the earlier p). *)
Fixpoint propagate (n : nat) (A : array) (source : nat -> R) (i : nat) : R :=
  match n with
  | O => 0
  | S m => if (i =? m)%nat then source m + sum m (fun p => A m p * propagate m A source p) else propagate m A source i
  end.

(* Cov(V_j, Z_k) = S_jk + sum_p A_jp Cov(V_p, Z_k), and then K_ij = Cov(V_j, Z_i) + sum_p A_ip K_pj. *)
Definition cross (n : nat) (A S : array) (j k : nat) : R := propagate n A (fun p => S p k) j.
Definition recursion (n : nat) (A S : array) (i j : nat) : R := propagate n A (cross n A S j) i.

Definition edges (net : network) (theta : valuation) : array := fun i j => eval theta (edge net i j).
Definition innovations (net : network) (theta : valuation) : array := fun i j => eval theta (innovation net i j).
Definition K (net : network) (theta : valuation) : array :=
  recursion (size net) (edges net theta) (innovations net theta).
Definition mean (net : network) (theta : valuation) : nat -> R :=
  propagate (size net) (edges net theta) (fun i => eval theta (intercept net i)).

(* Admissible values: those that give a Gaussian law. *)
Definition form (n : nat) (M : array) (x y : nat -> R) : R := sum n (fun i => sum n (fun j => x i * M i j * y j)).
Definition symmetric (M : array) : Prop := forall i j, M i j = M j i.
Definition semidefinite (n : nat) (M : array) : Prop := forall x, 0 <= form n M x x.
Definition definite (n : nat) (M : array) : Prop := forall x, (exists i, (i < n)%nat /\ x i <> 0) -> 0 < form n M x x.

(* Lyapunov's criterion for all eigenvalues to lie inside the unit circle. *)
Definition stable (n : nat) (F : array) : Prop :=
  exists P, definite n P /\ definite n (fun i j => P i j - form n P (F i) (F j)).

Definition formulas (net : network) : list expr :=
  let of_node v := noise v :: [offset v] :: map snd (parents v ++ correlated v) in
  let of_start s := [transition s; drive s; stationary s] in
  concat (concat (flat_map of_node (nodes net) ++ covariances net ++ flat_map of_start (starts net))).

Definition admissible (net : network) (theta : valuation) : Prop :=
  Forall (defined theta) (formulas net) /\
  semidefinite (size net) (innovations net theta) /\
  Forall (fun M => semidefinite (length M) (entries theta M)) (covariances net) /\
  Forall (fun s => stable (length (transition s)) (entries theta (transition s))) (starts net).

(* The names are distinct, each node refers to earlier ones alone, and each start solves its equation. *)
Fixpoint ordered (earlier : list string) (rest : list node) : Prop :=
  match rest with
  | [] => True
  | v :: later => ~ In (name v) earlier /\ incl (map fst (parents v ++ correlated v)) earlier /\
    ordered (name v :: earlier) later
  end.

Definition solves (theta : valuation) (s : start) : Prop :=
  let n := length (transition s) in
  let (F, U) := (entries theta (transition s), entries theta (stationary s)) in
  forall i j, (i < n)%nat -> (j < length (hd [] (stationary s)))%nat ->
    U i j = entries theta (drive s) i j + if is_covariance s then form n U (F i) (F j)
      else sum n (fun p => F i p * U p j).

Definition well_formed (net : network) : Prop :=
  ordered [] (nodes net) /\ forall theta, Forall (defined theta) (formulas net) -> Forall (solves theta) (starts net).

(* A claim names whole nodes, or single coordinates of them. *)
Inductive item := Whole (node : string) | Part (node : string) (index : nat).

Definition names (x : item) (c : node * nat) : bool :=
  match x with
  | Whole v => String.eqb v (name (fst c))
  | Part v k => String.eqb v (name (fst c)) && (k =? snd c)%nat
  end.

Definition select (net : network) (items : list item) : list nat :=
  map fst (filter (fun c => existsb (fun x => names x (snd c)) items) (combine (seq 0 (size net)) (coordinates net))).

Definition all_exist (net : network) (items : list item) : Prop := forall x, In x items -> select net [x] <> [].

(* Derivatives along one vector field. *)
From Coq Require Import Bool String List QArith Reals Lra.
From GbnSym Require Import Network Claims Sums Numbers Moments Rows Derivatives.
Import ListNotations.

Section Along.
  Variables (N : numbers) (value : expr -> option (carrier N)) (field : assignment).

  Definition field_seed (x : string) : option (row N) :=
    let e := lookup x field (Num 0) in if is_zero e then Some [] else option_map (fun a => [(O, a)]) (value e).
  Definition rates : arithmetic := duals N value field_seed.

  Definition rate (x : number (element rates)) : number (carrier N) :=
    match gradient N x with Some [] => Zero | Some [(O, a)] => Known a | _ => Lost end.

  Variables (near : R -> carrier N -> Prop) (theta : valuation).
  Hypotheses (sound : approximates N near) (value_sound : evaluates value near theta).

  Definition moves := is_dual N near theta 1 (fun v delta => v O = 1 /\ delta = direction field theta).

  Lemma rates_track : tracks rates moves.
  Proof.
    apply duals_track; auto. intros x r. unfold field_seed. cbv zeta. destruct (is_zero _) eqn:Z.
    - intros [= <-]. exists (fun _ => 0). split; [easy |]. intros v delta [_ ->]. unfold direction.
      rewrite (is_zero_sound _ _ Z). simpl. ring.
    - destruct (value _) eqn:E; intros [= <-]. apply value_sound in E as [_ E].
      exists (fun j => unit_vector 0 j * direction field theta x). split.
      + exists (direction field theta x), (fun _ => 0). repeat split; auto. intros. ring.
      + intros v delta [V ->]. simpl. rewrite V. unfold unit_vector. simpl. ring.
  Qed.

  Definition is_rate (s : R) (x : number (carrier N)) : Prop := match x with Zero => s = 0 | Known a =>
    near s a | Lost => True end.

  Lemma rate_sound f x : holds rates moves f x -> is_Lost (rate x) = false ->
    exists s, derivative f theta (direction field theta) s /\ is_rate s (rate x).
  Proof.
    unfold rate. intros H. destruct (gradient N x) as [r |] eqn:E; [| easy].
    destruct (gradient_sound _ _ _ _ _ _ _ _ _ _ H E) as (g & G & D).
    intros L. eexists. split; [apply (D (fun _ => 1)); auto |].
    destruct r as [| [[] a] []]; try easy; simpl in *; [rewrite G; ring |].
    destruct G as (c & h & C & Z & ->). rewrite Z. unfold unit_vector. simpl. now replace (0 + _) with c by ring.
  Qed.
End Along.

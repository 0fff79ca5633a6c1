import { randomUUID } from 'node:crypto';
import { mayGain, type Placement } from '../model/placement.ts';

export interface SavedLineage {
  /** A new one begins whenever the node may lack some of its share. */
  readonly life: string;
  readonly bornAt: number;
  /** The lives that were there for the cluster's first write, once there has been one. */
  readonly founders: readonly string[] | undefined;
  readonly members: readonly string[];
}

/**
 * Standalone: from when this node has all of its share. It cannot be refilled, so one that joined late,
 * restarted empty or gained series must leave older windows to the other replicas.
 */
export class Lineage {
  state: SavedLineage;

  constructor(saved: SavedLineage | undefined) {
    this.state = saved ?? {
      life: randomUUID(),
      bornAt: Date.now(),
      founders: undefined,
      members: [],
    };
  }

  get wholeFrom(): number {
    const { life, bornAt, founders } = this.state;
    return !founders || founders.includes(life) ? -Infinity : bornAt;
  }

  place(placement: Placement): void {
    if (mayGain(this.state.members, placement)) this.renew();
    this.state = { ...this.state, members: placement.members };
  }

  renew(): void {
    this.state = { ...this.state, life: randomUUID(), bornAt: Date.now() };
  }

  /** Two nodes may each have taken a first write, with different views. */
  hear(theirs: readonly string[] | undefined): void {
    const { founders = theirs } = this.state;
    this.state = {
      ...this.state,
      founders: founders?.filter((life) => !theirs || theirs.includes(life)),
    };
  }
}

// A one-layer LSTM (Hochreiter and Schmidhuber) from a short sequence of numbers to one number,
// trained by Adam (Kingma and Ba). It is TalentSketch's model.

import { integerBetween, type Random } from '../../harness/random.ts';

export interface Example {
  readonly inputs: readonly number[];
  readonly target: number;
}

export interface Training {
  readonly steps: number;
  readonly batch: number;
  /** The first step's learning rate, which then falls linearly to 0. */
  readonly rate: number;
  /** With `logistic`, targets are 0 or 1, and the output is the log of the odds of a 1. */
  readonly loss: 'squared' | 'logistic';
}

/** Each unit has four gates, in this order. */
const [INPUT, FORGET, OUTPUT, CANDIDATE, GATES] = [0, 1, 2, 3, 4];
const [MEAN_DECAY, SQUARE_DECAY, TINY] = [0.9, 0.999, 1e-8];

/** What the layer holds after one input. */
interface State {
  readonly gates: Float64Array;
  readonly cells: Float64Array;
  /** What the gates read next: each unit's output, a 1 for the bias, and the next input. */
  readonly signals: Float64Array;
}

export class Lstm {
  /** A row for each gate of each unit, with a weight for each signal. The last row is the output's. */
  readonly weights: Float64Array;
  readonly #width: number;
  readonly #outputRow: number;
  /** Reused by each call. The first is the state before any input. */
  readonly #states: State[] = [];

  constructor(
    private readonly units: number,
    private readonly random: Random,
  ) {
    this.#width = units + 2;
    this.#outputRow = GATES * units;
    this.weights = Float64Array.from(
      { length: (this.#outputRow + 1) * this.#width },
      () => (2 * random() - 1) / Math.sqrt(units),
    );
  }

  predict(inputs: readonly number[]): number {
    const { units } = this;
    for (const [time, input] of inputs.entries()) {
      const [before, { gates, cells, signals }] = [this.#state(time), this.#state(time + 1)];
      before.signals[units + 1] = input;
      for (let row = 0; row < gates.length; row++) {
        const sum = this.#sum(row, before.signals);
        gates[row] = row % GATES === CANDIDATE ? Math.tanh(sum) : sigmoid(sum);
      }
      for (let unit = 0, row = 0; unit < units; unit++, row += GATES) {
        cells[unit] =
          gates[row + FORGET] * before.cells[unit] + gates[row + INPUT] * gates[row + CANDIDATE];
        signals[unit] = gates[row + OUTPUT] * Math.tanh(cells[unit]);
      }
      signals[units + 1] = 0;
    }
    return this.#sum(this.#outputRow, this.#state(inputs.length).signals);
  }

  train(examples: readonly Example[], { steps, batch, rate, loss }: Training): void {
    const { weights } = this;
    const [gradient, means, squares] = [0, 0, 0].map(() => new Float64Array(weights.length));
    for (let step = 1; step <= steps; step++) {
      gradient.fill(0);
      for (let i = 0; i < batch; i++)
        this.addGradient(
          examples[integerBetween(this.random, 0, examples.length - 1)],
          loss,
          gradient,
        );
      const unbiased = Math.sqrt(1 - SQUARE_DECAY ** step) / (1 - MEAN_DECAY ** step);
      const stride = rate * (1 - (step - 1) / steps) * unbiased;
      for (let i = 0; i < weights.length; i++) {
        means[i] += (1 - MEAN_DECAY) * (gradient[i] - means[i]);
        squares[i] += (1 - SQUARE_DECAY) * (gradient[i] ** 2 - squares[i]);
        weights[i] -= (stride * means[i]) / (Math.sqrt(squares[i]) + TINY);
      }
    }
  }

  /** Adds the slope of one example's loss by each weight. A squared loss is half the square. */
  addGradient({ inputs, target }: Example, loss: Training['loss'], gradient: Float64Array): void {
    const { units, weights } = this;
    const width = this.#width;
    const output = this.predict(inputs);
    const [bySignal, byCell] = [new Array<number>(width).fill(0), new Array<number>(units).fill(0)];
    const backThrough = (row: number, slope: number, signals: Float64Array) => {
      for (let i = 0, at = row * width; i < width; i++, at++) {
        gradient[at] += slope * signals[i];
        bySignal[i] += slope * weights[at];
      }
    };
    const error = (loss === 'logistic' ? sigmoid(output) : output) - target;
    backThrough(this.#outputRow, error, this.#state(inputs.length).signals);
    for (let time = inputs.length; time > 0; time--) {
      const [before, { gates, cells }] = [this.#state(time - 1), this.#state(time)];
      const byOutput = bySignal.slice();
      bySignal.fill(0);
      for (let unit = 0, row = 0; unit < units; unit++, row += GATES) {
        const input = gates[row + INPUT];
        const forget = gates[row + FORGET];
        const open = gates[row + OUTPUT];
        const candidate = gates[row + CANDIDATE];
        const squashed = Math.tanh(cells[unit]);
        const slope = byCell[unit] + byOutput[unit] * open * (1 - squashed * squashed);
        backThrough(row + INPUT, slope * candidate * input * (1 - input), before.signals);
        backThrough(
          row + FORGET,
          slope * before.cells[unit] * forget * (1 - forget),
          before.signals,
        );
        backThrough(row + OUTPUT, byOutput[unit] * squashed * open * (1 - open), before.signals);
        backThrough(row + CANDIDATE, slope * input * (1 - candidate * candidate), before.signals);
        byCell[unit] = slope * forget;
      }
    }
  }

  #sum(row: number, signals: Float64Array): number {
    const { weights } = this;
    let sum = 0;
    for (let i = 0, at = row * this.#width; i < signals.length; i++)
      sum += weights[at++] * signals[i];
    return sum;
  }

  #state(time: number): State {
    const { units } = this;
    this.#states[time] ??= {
      gates: new Float64Array(GATES * units),
      cells: new Float64Array(units),
      signals: new Float64Array(this.#width).fill(1, units, units + 1),
    };
    return this.#states[time];
  }
}

function sigmoid(value: number): number {
  return 1 / (1 + Math.exp(-value));
}

// The reply of /api/v1/status/cache.

export interface Selector {
  readonly selector: string;
  readonly origin: string;
  readonly window: string;
  readonly sketches: readonly string[];
  readonly series: number;
  readonly bytes: number;
  readonly state?: string;
  readonly progress?: number;
  readonly coveredFrom?: number;
  readonly checkedUntil?: number;
  readonly problem?: string;
}

export interface Backend {
  readonly url: string;
  readonly isUp: boolean;
  readonly problem?: string;
  readonly kind?: string;
  readonly promqlVersion?: string;
  readonly retention?: string;
  readonly checkLagSeconds?: number;
  readonly areChecksOverdue?: boolean;
}

export interface Status {
  /** Set with tenancy. */
  readonly tenant?: string;
  readonly backend?: Backend;
  readonly savedSeconds: number;
  readonly results?: { readonly graphs: number; readonly bytes: number };
  readonly hasBackend: boolean;
  readonly series: number;
  readonly bytes: number;
  readonly memoryLimit: number;
  readonly selectors: readonly Selector[];
  readonly queries: Readonly<Record<'cache' | 'mixed' | 'backend', number>>;
  readonly costliestMisses: readonly {
    query: string;
    reason: string;
    count: number;
    seconds: number;
  }[];
  readonly audits: Readonly<Record<'passed' | 'violated' | 'failed' | 'worstError', number>>;
  readonly storage?: { readonly bytes: number; readonly savedAt: number };
  readonly cluster?: {
    readonly replicas: number;
    readonly members: readonly {
      name: string;
      isSelf: boolean;
      series: number;
      bytes: number;
      problem?: string;
    }[];
  };
}

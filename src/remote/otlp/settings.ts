/** By `translation_strategy`: whether names become classic ones, and gain their unit and type. */
export const STRATEGIES = {
  UnderscoreEscapingWithSuffixes: { escapes: true, addsSuffixes: true },
  UnderscoreEscapingWithoutSuffixes: { escapes: true, addsSuffixes: false },
  NoUTF8EscapingWithSuffixes: { escapes: false, addsSuffixes: true },
  NoTranslation: { escapes: false, addsSuffixes: false },
} as const;

export type Strategy = keyof typeof STRATEGIES;

/** Prometheus's `otlp` settings. config/reference.yml describes them. */
export interface OtlpSettings {
  readonly translationStrategy: Strategy;
  readonly promoteResourceAttributes: readonly string[];
  readonly promoteAllResourceAttributes: boolean;
  readonly ignoreResourceAttributes: readonly string[];
  readonly keepIdentifyingResourceAttributes: boolean;
  readonly promoteScopeMetadata: boolean;
  readonly convertHistogramsToNhcb: boolean;
}

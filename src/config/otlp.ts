import { z } from 'zod';
import { STRATEGIES, type Strategy } from '../remote/otlp/settings.ts';
import { plainText } from './clients.ts';
import { mapping, oneOf, trueOrFalse } from './values.ts';

const attributeNames = z
  .array(plainText.trim(), { error: 'expected a list such as [service.version]' })
  .default([]);

/** The `otlp` section, with Prometheus's keys and defaults. */
export const OTLP = mapping({
  translation_strategy: oneOf(Object.keys(STRATEGIES) as Strategy[]).default(
    'UnderscoreEscapingWithSuffixes',
  ),
  promote_resource_attributes: attributeNames,
  promote_all_resource_attributes: trueOrFalse.default(false),
  ignore_resource_attributes: attributeNames,
  keep_identifying_resource_attributes: trueOrFalse.default(false),
  promote_scope_metadata: trueOrFalse.default(false),
  convert_histograms_to_nhcb: trueOrFalse.default(false),
})
  .refine(
    (otlp) => !(otlp.promoteAllResourceAttributes && otlp.promoteResourceAttributes?.length),
    'expected promote_resource_attributes or promote_all_resource_attributes, not both',
  )
  .refine(
    (otlp) => otlp.promoteAllResourceAttributes || !otlp.ignoreResourceAttributes?.length,
    'ignore_resource_attributes needs promote_all_resource_attributes',
  );

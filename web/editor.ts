import {
  autocompletion,
  type CompletionSource,
  closeBrackets,
  completeFromList,
  ifNotIn,
} from '@codemirror/autocomplete';
import {
  defaultKeymap,
  history,
  historyKeymap,
  insertNewlineAndIndent,
} from '@codemirror/commands';
import { bracketMatching, HighlightStyle, syntaxHighlighting } from '@codemirror/language';
import { EditorState } from '@codemirror/state';
import { EditorView, keymap, placeholder } from '@codemirror/view';
import { tags } from '@lezer/highlight';
import { PromQLExtension } from '@prometheus-io/codemirror-promql';
import { BASE } from './api.ts';
import { fetchAsTenant } from './tenant.ts';

/** The functions beyond Prometheus's. build.ts fills them in from the table of functions. */
declare const EXTRA_FUNCTIONS: readonly {
  readonly name: string;
  readonly args: readonly string[];
}[];

const COLOURS = HighlightStyle.define([
  { tag: tags.string, color: 'var(--good)' },
  { tag: tags.number, color: 'var(--warn)' },
  {
    tag: [tags.function(tags.variableName), tags.operatorKeyword, tags.modifier],
    color: 'var(--accent)',
  },
  { tag: tags.comment, color: 'var(--faint)' },
]);

const THEME = EditorView.theme({
  '&.cm-focused': { outline: 'none' },
  '.cm-content': { padding: '0.5rem 0.3rem', fontFamily: 'var(--mono)', caretColor: 'var(--text)' },
  '.cm-placeholder': { color: 'var(--faint)' },
  '.cm-tooltip': { background: 'var(--panel)', borderColor: 'var(--line)' },
});

/** Creates the PromQL editor. Enter runs the query, and Tab leaves the editor. */
export function createEditor(parent: HTMLElement, run: () => void): { text: string } {
  const extras: CompletionSource = ifNotIn(
    ['LabelMatchers', 'StringLiteral', 'GroupingLabels'],
    completeFromList(
      EXTRA_FUNCTIONS.map(({ name, args }) => ({
        label: name,
        type: 'function',
        detail: `(${args.join(', ')})`,
      })),
    ),
  );
  // The extension's linter does not know the extra functions. The server's errors say more.
  const promql = new PromQLExtension()
    .activateLinter(false)
    .setComplete({ remote: { url: BASE, fetchFn: fetchAsTenant, httpErrorHandler() {} } });
  const enter = () => {
    run();
    return true;
  };
  const view = new EditorView({
    parent,
    extensions: [
      promql.asExtension(),
      EditorState.languageData.of(() => [{ autocomplete: extras }]),
      autocompletion({ selectOnOpen: false }),
      keymap.of([
        { key: 'Enter', run: enter, shift: insertNewlineAndIndent },
        ...defaultKeymap,
        ...historyKeymap,
      ]),
      [
        history(),
        closeBrackets(),
        bracketMatching(),
        syntaxHighlighting(COLOURS),
        THEME,
        EditorView.lineWrapping,
      ],
      placeholder('quantile_over_time(0.99, request_seconds[30d])'),
      EditorView.contentAttributes.of({ 'aria-label': 'PromQL query' }),
    ],
  });
  return {
    get text() {
      return view.state.doc.toString();
    },
    set text(insert) {
      if (insert !== this.text)
        view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert } });
    },
  };
}

/** Runs in the browser: searching while typing, arrow keys, and buttons that copy. */
const input = document.querySelector('input[type=search]') as HTMLInputElement;
const home = new URL(document.baseURI);
const status = document.body.appendChild(Object.assign(document.createElement('div'), { className: 'spoken' }));
status.setAttribute('role', 'status');
const PATIENCE_MS = 10_000;
/** The search that is under way. */
let searching: AbortController | undefined;
/** Keys that were pressed meanwhile, and are meant for its results. */
let heldKeys: string[] = [];

async function copy(button: HTMLButtonElement): Promise<void> {
  const code = button.previousElementSibling as HTMLElement;
  getSelection()?.selectAllChildren(code);
  // Over plain http there is no clipboard object (a TypeError), and a browser may refuse its use (NotAllowedError).
  const copied = await Promise.resolve()
    .then(() => navigator.clipboard.writeText(code.textContent ?? ''))
    .then(
      () => true,
      () => document.execCommand('copy'),
    );
  button.textContent = status.textContent = copied ? 'Copied' : 'Selected';
  setTimeout(() => button.replaceChildren('Copy'), 1500);
}

function enliven(): void {
  // Behind a reverse proxy, only the browser knows the address.
  if (/^[\w./~%-]*$/.test(home.pathname))
    for (const address of document.querySelectorAll('.address'))
      address.textContent = home.origin + home.pathname.replace(/\/$/, '');
  for (const button of document.querySelectorAll<HTMLButtonElement>('.command button')) {
    button.hidden = false;
    button.addEventListener('click', () => copy(button));
  }
}

/** Takes the place of the results on the page, which belong to another search. */
function failure(reason: string): HTMLElement {
  const main = document.createElement('main');
  main.appendChild(document.createElement('h1')).textContent = 'The search has failed';
  main.appendChild(document.createElement('p')).textContent = `${reason} Press Enter to try again.`;
  return main;
}

async function fetchResults(url: URL, signal: AbortSignal): Promise<HTMLElement> {
  try {
    const reply = await fetch(url, { signal });
    const page = new DOMParser().parseFromString(await reply.text(), 'text/html');
    const main = page.querySelector('.brand') && page.querySelector('main');
    if (!main) return failure(`The server answers with status ${reply.status}.`);
    document.title = page.title;
    return main;
  } catch (error) {
    if (!(error instanceof DOMException || error instanceof TypeError)) throw error;
    return failure('The server cannot be reached.');
  }
}

async function search(): Promise<void> {
  searching?.abort();
  const own = new AbortController();
  searching = own;
  heldKeys = [];
  const url = new URL(input.value ? `?${new URLSearchParams({ q: input.value })}` : '', home.origin + home.pathname);
  const patience = setTimeout(() => own.abort(), PATIENCE_MS);
  const main = await fetchResults(url, own.signal);
  clearTimeout(patience);
  if (searching !== own) return;
  searching = undefined;
  document.querySelector('main')?.replaceWith(main);
  status.textContent = main.querySelector('h1')?.textContent ?? '';
  history[location.pathname === home.pathname ? 'replaceState' : 'pushState'](null, '', url);
  shown = location.pathname + location.search;
  enliven();
  for (const key of heldKeys) {
    if (key !== 'Enter') targetOf(key)?.focus();
    else if (document.activeElement instanceof HTMLAnchorElement) document.activeElement.click();
  }
}

/** Where a key moves the focus. */
function targetOf(key: string): HTMLElement | undefined {
  const stops = [input, ...document.querySelectorAll<HTMLElement>('.results a')];
  const at = stops.indexOf(document.activeElement as HTMLElement);
  if (key === '/') return at === 0 ? undefined : input;
  const step = { ArrowDown: 1, ArrowUp: -1 }[key];
  return at >= 0 && step ? stops[at + step] : undefined;
}

function onKey(event: KeyboardEvent): void {
  const { key } = event;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const isForResults = key === 'ArrowDown' || key === 'ArrowUp' || (key === 'Enter' && heldKeys.length > 0);
  if (searching && isForResults && document.activeElement === input) {
    event.preventDefault();
    heldKeys.push(key);
    return;
  }
  const target = targetOf(key);
  if (!target) return;
  event.preventDefault();
  target.focus();
}

let shown = location.pathname + location.search;
// <base> would otherwise follow the address when a search changes it.
document.querySelector('base')?.setAttribute('href', home.href);
input.addEventListener('input', search);
document.addEventListener('keydown', onKey);
addEventListener('popstate', () => shown !== location.pathname + location.search && location.reload());
enliven();

export {};

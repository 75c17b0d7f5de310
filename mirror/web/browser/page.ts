/** Runs in the browser: searching while typing, arrow keys, and buttons that copy. */
const input = document.querySelector('input[type=search]') as HTMLInputElement;
const home = new URL(document.baseURI);
const status = document.body.appendChild(Object.assign(document.createElement('div'), { className: 'spoken' }));
status.setAttribute('role', 'status');
let searching: AbortController | undefined;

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

async function search(): Promise<void> {
  searching?.abort();
  searching = new AbortController();
  const url = new URL(input.value ? `?${new URLSearchParams({ q: input.value })}` : '', home.origin + home.pathname);
  const reply = await fetch(url, { signal: searching.signal });
  const page = new DOMParser().parseFromString(await reply.text(), 'text/html');
  const main = page.querySelector('main');
  if (!main) return;
  document.querySelector('main')?.replaceWith(main);
  document.title = page.title;
  status.textContent = main.querySelector('h1')?.textContent ?? '';
  history[location.pathname === home.pathname ? 'replaceState' : 'pushState'](null, '', url);
  shown = location.pathname + location.search;
  enliven();
}

function moveFocus(event: KeyboardEvent): void {
  const stops = [input, ...document.querySelectorAll<HTMLElement>('.results a')];
  const at = stops.indexOf(document.activeElement as HTMLElement);
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const target = event.key === '/' && at !== 0 ? input : at >= 0 && step ? stops[at + step] : undefined;
  if (!target || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  target.focus();
}

let shown = location.pathname + location.search;
// <base> would otherwise follow the address when a search changes it.
document.querySelector('base')?.setAttribute('href', home.href);
input.addEventListener('input', () =>
  search().catch((error: unknown) => {
    // A newer search has aborted this one, or the network has failed. Enter still sends the form, and the browser says why.
    if (!(error instanceof DOMException || error instanceof TypeError)) throw error;
  }),
);
document.addEventListener('keydown', moveFocus);
addEventListener('popstate', () => shown !== location.pathname + location.search && location.reload());
enliven();

export {};

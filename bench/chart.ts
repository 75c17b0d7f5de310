/** Prints the last `install` results as an SVG bar chart: `tsx bench/chart.ts >docs/install.svg`. */
import { savedResults } from './measure';

const TOOLS = ['curl -Z', 'ropkg', 'Nix', 'pacman', 'apt'];
const GROUPS = Object.fromEntries(
  ['loopback', '1 Gbit/s', '100 Mbit/s', '20 Mbit/s'].map((link) => [`qemu-system-x86, ${link}, http`, link]),
);
const LEFT = 80;
const LONGEST = 480;
const ROW = 22;
const GROUP_HEIGHT = (TOOLS.length + 2) * ROW;

const results = savedResults();

function secondsOf(group: string, tool: string): number {
  const result = results[`${group}: ${tool}`];
  if (!result) throw new Error('run `make bench SUITES=install` first');
  return result.value / 1000;
}

const slowest = Math.max(...Object.keys(GROUPS).flatMap((group) => TOOLS.map((tool) => secondsOf(group, tool))));

function bar(tool: string, seconds: number, y: number): string {
  const width = Math.round((LONGEST * seconds) / slowest);
  return [
    `<text x="${LEFT - 8}" y="${y}" text-anchor="end">${tool}</text>`,
    `<rect x="${LEFT}" y="${y - 13}" width="${width}" height="16" fill="${tool === 'ropkg' ? '#1a6fd4' : '#a8b0ba'}"/>`,
    `<text x="${LEFT + width + 6}" y="${y}">${seconds.toFixed(2)} s</text>`,
  ].join('');
}

const rows = Object.entries(GROUPS).flatMap(([group, route], number) => {
  const top = number * GROUP_HEIGHT + ROW;
  return [
    `<text x="12" y="${top}" font-weight="bold">Installing the closure of qemu-system-x86: ${route}</text>`,
    ...TOOLS.map((tool, index) => bar(tool, secondsOf(group, tool), top + (index + 1) * ROW)),
  ];
});

console.log(
  [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${LEFT + LONGEST + 70}" height="${Object.keys(GROUPS).length * GROUP_HEIGHT}" font-family="sans-serif" font-size="13">`,
    '<title>Install times</title>',
    '<rect width="100%" height="100%" fill="white"/>',
    ...rows,
    '</svg>',
  ].join('\n'),
);

/** Hard inputs for systemd's formats. `since` is the first systemd that reads a case as its manual says today. */

const U = 'usr/lib/systemd/system';
const E = 'etc/systemd/system';
const install = (lines: string) => `[Unit]\nDescription=A unit\n[Install]\n${lines}\n`;
const one = (name: string, lines: string, enable = name) => ({ files: { [`${U}/${name}`]: install(lines) }, enable });
const WANTED = install('WantedBy=a.target');

/** `links` is how many systemctl makes. */
export const UNIT_CASES = {
  'blanks and comments': { ...one('x.service', '# [1]\n; WantedBy=no.target\n \tWantedBy \t= a.target \t'), links: 1 },
  'continued lines': { ...one('x.service', 'WantedBy=a.target\\\n# between\nb.target \\\n\nc.target'), links: 2 },
  'a continued comment': { ...one('x.service', '# not continued \\\nWantedBy=a.target'), links: 1 },
  'an escaped backslash at the end': { ...one('x.service', 'X-Note=a\\\\\nWantedBy=a.target'), links: 1 },
  'a backslash in the last line': {
    files: { [`${U}/x.service`]: '[Install]\nWantedBy=a.target \\' },
    enable: 'x.service',
    links: 1,
  },
  'a byte-order mark and CRLF': {
    files: { [`${U}/x.service`]: '\ufeff[Install]\r\nWantedBy=a.target \\\r\n b.target\r\n' },
    enable: 'x.service',
    links: 2,
  },
  'quotes and escaped names': { ...one('x.service', `WantedBy="a.target" 'b'.target srv-a\\x2db.mount`), links: 3 },
  'an empty value': {
    ...one('x.service', 'WantedBy=a.target\nAlias=y.service\nWantedBy=\nWantedBy=b.target'),
    links: 2,
  },
  'two sections, and keys elsewhere': {
    ...one(
      'x.service',
      'WantedBy=a.target\n[Service]\nWantedBy=no.target\n[Install]\nRequiredBy=b.target\nwantedby=c.target',
    ),
    links: 2,
  },
  UpheldBy: { ...one('x.service', 'UpheldBy=a.target'), links: 1, since: 254 },
  'a word that is no unit': { ...one('x.service', 'WantedBy=a.target nothing b.target'), links: 2 },
  'every type': {
    files: Object.fromEntries(
      'socket target mount automount swap timer path slice'
        .split(' ')
        .map((type) => [`${U}/x.${type}`, install(`WantedBy=a.target\nAlias=y.${type}`)]),
    ),
    enable: 'x.socket x.target x.mount x.automount x.swap x.timer x.path x.slice',
    links: 12,
  },
  'aliases that do not fit': {
    ...one('x.service', 'Alias=x.service y.socket y@.service y@1.service y.service a.target.wants/x.service b/c'),
    links: 2,
  },
  'specifiers of an instance': {
    ...one('a-b@.service', 'WantedBy=i@%i.target %p.target %j.target %N.target %u-%U.target', 'a-b@c.service'),
    links: 5,
  },
  'specifiers of the system': { ...one('x.service', 'WantedBy=%o-%w-%W-%a.target %H.target %l.target'), links: 3 },
  'a template alone': { ...one('x@.service', 'WantedBy=b@.target c@1.target a.target\nAlias=y@.service'), links: 3 },
  'a default instance': {
    ...one('x@.service', 'WantedBy=a.target b@%i.target\nAlias=y@.service z@%i.service\nDefaultInstance=%p1'),
    links: 4,
  },
  'another instance than the default': {
    ...one('x@.service', 'DefaultInstance=1\nWantedBy=a.target\nAlias=y@.service z@3.service', 'x@2.service'),
    links: 2,
  },
  'an instance with a file of its own': {
    files: { [`${U}/x@.service`]: install('WantedBy=b.target'), [`${U}/x@1.service`]: WANTED },
    enable: 'x@1.service',
    links: 1,
  },
  Also: {
    files: {
      [`${U}/x@.service`]: install('Also=y@%i.socket absent.service\nAlso=\nAlso=masked.service'),
      [`${U}/y@.socket`]: install('WantedBy=a.target\nAlso=x@%i.service z.timer'),
      [`${U}/z.timer`]: WANTED,
      [`${U}/masked.service`]: { link: '/dev/null' },
    },
    enable: 'x@1.service',
    links: 2,
  },
  'drop-ins': {
    files: {
      [`${U}/a-b@.service`]: install('WantedBy=reset.target'),
      [`${U}/a-b@.service.d/1.conf`]: install('WantedBy=\nWantedBy=template.target'),
      [`${U}/a-b@.service.d/2.conf`]: install('WantedBy=hidden.target'),
      [`${U}/a-b@.service.d/3.conf`]: install('WantedBy=masked.target'),
      [`${U}/a-b@.service.d/4.conf.old`]: install('WantedBy=old.target'),
      [`${U}/a-b@.service.d/.5.conf`]: install('WantedBy=dot.target'),
      [`${U}/a-b@.service.d/6.conf`]: 'WantedBy=sectionless.target\n',
      [`${U}/a-b@1.service.d/7.conf`]: install('WantedBy=instance.target'),
      [`${U}/a-.service.d/8.conf`]: install('WantedBy=family.target'),
      [`${U}/service.d/9.conf`]: install('WantedBy=type.target'),
      [`${E}/a-b@.service.d/2.conf`]: install('WantedBy=etc.target'),
      [`${E}/a-b@.service.d/3.conf`]: '',
    },
    enable: 'a-b@1.service',
    links: 3,
  },
  '/etc before /usr': {
    files: { [`${U}/x.service`]: install('WantedBy=b.target'), [`${E}/x.service`]: WANTED },
    enable: 'x.service',
    links: 1,
  },
  'masked by a link': {
    files: { [`${U}/x.service`]: WANTED, [`${E}/x.service`]: { link: '/dev/null' } },
    enable: 'x.service',
    links: 0,
  },
  'masked by an empty file': {
    files: { [`${U}/x.service`]: WANTED, [`${E}/x.service`]: '' },
    enable: 'x.service',
    links: 0,
  },
  'by an alias': {
    files: { [`${U}/x@.service`]: WANTED, [`${U}/y@.service`]: { link: 'x@.service' } },
    enable: 'y@1.service',
    links: 1,
  },
  'a loop of aliases': {
    files: { [`${U}/x.service`]: { link: 'y.service' }, [`${U}/y.service`]: { link: 'x.service' } },
    enable: 'x.service',
    links: 0,
  },
  'a linked file': {
    files: { 'opt/x.service': WANTED, [`${U}/x.service`]: { link: '/opt/x.service' } },
    enable: 'x.service',
    links: 2,
  },
  'one alias for two': {
    files: { [`${U}/x.service`]: install('Alias=z.service'), [`${U}/y.service`]: install('Alias=z.service') },
    enable: 'y.service x.service',
    links: 1,
  },
  'an alias where a file is': {
    files: { [`${U}/x.service`]: install('Alias=y.service\nWantedBy=a.target'), [`${E}/y.service`]: WANTED },
    enable: 'x.service',
    links: 1,
  },
};

const sysusers = (text: string, files = {}) => ({ files: { 'usr/lib/sysusers.d/a.conf': text, ...files } });

/** `users` is how many the system has in the end, and `refused` the numbers of the lines that are not followed. */
export const SYSUSERS_CASES = {
  'quotes, escapes and blanks': {
    ...sysusers(
      ` # u no -\n\tu a - "A \\"b\\" c" '/a b' -\r\nu b - Zo\\ ë"  "x /b /bin/sh\nu c\nu d - "" -\nu e - voilà`,
    ),
    users: 6,
  },
  specifiers: { ...sysusers('u %o%w - "100%% %a %l" %T/a'), users: 2 },
  numbers: {
    ...sysusers('u a 500\nu b 500\ng c 501\nu d 501\nu c -\ng e 999\nu f -\nu g 502:501\nu h -:e\nu i 501:e\ng j 500'),
    users: 9,
  },
  'a group and a user of one name': { ...sysusers('g a 600\ng b 601\nu a 601\nu b 700:600'), users: 3 },
  'members that are implied': { ...sysusers('m z team\nm a team\nm a z\nm root team\nm a team\nu y -'), users: 4 },
  ranges: { ...sysusers('u a -\nu b -\ng c -\nu d -\nr - 300-301\nr - 700\nr - 301-302'), users: 4 },
  'the owner of a file': {
    ...sysusers('u a /srv/a\ng b /srv/b\nu c /srv/none', {
      'srv/a': { text: '', owner: [400, 401] },
      'srv/b': { text: '', owner: [0, 402] },
    }),
    users: 3,
  },
  'the first line for a name': { ...sysusers('u a 300 first\nu a 301 second\ng b 302\ng b 303'), users: 2 },
  'accounts that exist': {
    ...sysusers('u old 400 new\nu grouponly -\nm old staff\nu b -', {
      'etc/passwd': 'root:x:0:0::/root:/bin/sh\nold:x:999:50:Old:/:/bin/sh\n+::::::\n',
      'etc/group': 'root:x:0:\nstaff:x:50:zed\ngrouponly:x:120:\n',
      'etc/shadow': 'root:*:1::::::\nold:$6$hash:19000:0:99999:7:::\n',
    }),
    users: 5,
  },
  'which files count': {
    ...sysusers('u hidden -', {
      'etc/sysusers.d/a.conf': 'u etc -',
      'usr/lib/sysusers.d/0.conf': 'u first -',
      'usr/lib/sysusers.d/b.conf': 'u masked -',
      'etc/sysusers.d/b.conf': { link: '/dev/null' },
      'usr/local/lib/sysusers.d/c.conf': 'u local -',
      'usr/lib/sysusers.d/d.conf.example': 'u example -',
      'usr/lib/sysusers.d/.e.conf': 'u dot -',
    }),
    users: 4,
  },
  'a locked user': { ...sysusers('u! a -\nu b -\nu! root 0'), users: 3, since: 257 },
  'a group that is missing': { ...sysusers('u a -:none\nu b 300:301\nu c -'), users: 2, refused: [1, 2] },
  'faulty lines': {
    ...sysusers(
      'x a -\nu 1a -\nu b 65535\nu c - a:b\nu d - - home\ng e - text\nm f\nr g 1-2\nu h - "open\nu i - - - - more\nu ok',
    ),
    users: 2,
    refused: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
  },
};

const tmpfiles = (text: string, files = {}) => ({
  files: {
    'etc/passwd': 'root:x:0:0::/root:/bin/sh\nsvc:x:500:500::/:/bin/sh\n',
    'etc/group': 'root:x:0:\nsvc:x:500:\nadm:x:4:\n',
    'usr/lib/tmpfiles.d/a.conf': text,
    ...files,
  },
});
const FOLDER = { folder: true };
const SOURCE = { 'src/a': { text: 'a', mode: 0o755 }, 'src/sub/b': 'b', 'src/link': { link: 'a' } };

/** `changes` is how many paths are made, changed or removed. */
export const TMPFILES_CASES = {
  folders: {
    ...tmpfiles('d /a/b/c 700 svc adm 1d\n D /d\r\nv /v 1777\nq /q - 77 78\nQ /a/ 0750\nd! /boot\nd /old - svc', {
      old: { folder: true, mode: 0o700 },
    }),
    changes: 8,
  },
  files: {
    ...tmpfiles(
      'f /a 600 svc - - a  "b" \\x41\\101\\n\\s\\u00e9\nf /b - - - - new\nf+ /c - - - - new\nF /d\nf /e - - - - -',
      {
        b: 'old',
        c: { text: 'older', mode: 0o600 },
        d: 'old',
      },
    ),
    changes: 4,
  },
  Base64: { ...tmpfiles('f~ /a - - - - YQpiJQ=='), changes: 1 },
  writes: {
    ...tmpfiles('w /a - - - - X\nw+ /b - - - - 1\nw+ /b - - - - 2\nw /none - - - - X\nw /g* - - - - X', {
      ...{ a: 'old', b: 'old', g1: '', g2: '' },
    }),
    changes: 4,
  },
  'quoted paths': { ...tmpfiles(`d "/a b"\nd '/c d'/e\nd /à\nd /100%%\nd "/q\\"\\\\"`), changes: 6 },
  'escapes in a path': { ...tmpfiles('d /a\\x20b'), changes: 1, since: 254 },
  specifiers: { ...tmpfiles('d /%o-%w-%u-%U-%g-%G-%a\nf /f - - - - %l %%\nd /m/%m'), changes: 2 },
  'the specifiers of folders': { ...tmpfiles('d %t/a\nd %S/a\nd %C/a\nL %L/a - - - - %t/b'), changes: 9 },
  'a named pipe': { ...tmpfiles('p /a/pipe'), changes: 1, refused: [1] },
  'the old place of /run': { ...tmpfiles('d /var/run/a\nd /run/a 700'), changes: 2 },
  links: {
    ...tmpfiles('L /a - - - - ../t\nL /b - - - - t\nL+ /c - - - - t\nL+ /d - - - - t\nL /etc/e\nL /f 600 svc - - t', {
      ...{ b: 'stays', c: 'goes', 'd/inner': 'goes' },
    }),
    changes: 6,
    since: 254,
  },
  'links that need their target': { ...tmpfiles('L? /a - - - - /none\nL? /b - - - - /etc'), changes: 1, since: 257 },
  copies: {
    ...tmpfiles(
      ['C /new - - - - /src', 'C /empty 700 svc - - /src', 'C /full - - - - /src', 'C /file 600 - adm - /src/a']
        .concat('C /kept 600 - - - /src/a', 'C /no/thing - - - - /none', 'C /etc/made')
        .join('\n'),
      { ...SOURCE, empty: FOLDER, 'full/own': '', kept: 'kept', 'usr/share/factory/etc/made': 'made' },
    ),
    changes: 13,
  },
  'a copy that merges': {
    ...tmpfiles('C+ /full - - - - /src', { ...SOURCE, 'full/a': 'own' }),
    changes: 3,
    since: 254,
  },
  patterns: {
    ...tmpfiles('z /p/*.log 600\nz /p/[ab]? - svc\nz /p/{x,y} - - adm\ne /p/d* 700\nz /p/s\\\\* 400\nm /*/deep/* 444', {
      ...Object.fromEntries(
        '1.log .2.log a1 c1 x y d1 s* sx deep/1 deep/.2'.split(' ').map((name) => [`p/${name}`, '']),
      ),
    }),
    changes: 7,
  },
  'whole trees, and masked modes': {
    ...tmpfiles('Z /src ~2775 - adm\nz /none 700', SOURCE),
    changes: 5,
  },
  'rights for new paths only': {
    ...tmpfiles('d /new :700 :svc :adm\nd /old :700 :svc adm\nf /file ~755', { old: FOLDER }),
    changes: 3,
  },
  'the wrong kind': {
    ...tmpfiles('d /a 700\nf /b\nd= /c\nd= /d/e\nf= /f\nf- /a/g', { a: '', b: FOLDER, c: '', d: '', 'f/inner': '' }),
    changes: 5,
    refused: [2],
  },
  'two lines for one path, and their order': {
    ...tmpfiles('z /a/b 711\nd /a/b 700 svc\nd /a/b 750 - adm\nC /a - - - - /src\nf /a/b', SOURCE),
    changes: 6,
  },
  'through links': {
    ...tmpfiles('d /lib/a\nd /link 700\nz /link - svc', { link: { link: 'etc' } }),
    changes: 2,
  },
  'below a set-group-ID folder': {
    ...tmpfiles('d /a 2775 - adm\nd /a/b\nf /a/c\nd /a/d/e 700 svc\nL /a/f - - - - c'),
    changes: 6,
  },
  'which files count': {
    ...tmpfiles('d /hidden', {
      'etc/tmpfiles.d/a.conf': 'd /etc-wins 700',
      'usr/lib/tmpfiles.d/b.conf': 'd /masked',
      'etc/tmpfiles.d/b.conf': { link: '/dev/null' },
      'usr/lib/tmpfiles.d/c.conf': 'd /etc-wins 750',
      'usr/lib/tmpfiles.d/d.conf.example': 'd /example',
    }),
    changes: 1,
  },
  'lines for cleaning up': { ...tmpfiles('r /a\nR /b\nx /c\nX /d\nD /b', { a: '', 'b/inner': '' }), changes: 0 },
  'faulty lines': {
    ...tmpfiles('y /a\nd b\nd /c 999\nd /d - nobody\nd /%z\nw /e\nf /f - - - - \\q\nd++ /g\nd "/h\nd\nd /ok'),
    changes: 1,
    refused: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
  },
};

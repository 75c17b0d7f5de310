import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { debug } from '../base/debug';
import { type Argv, freePort, fresh, run, SCRATCH, type Service, serviceOf } from './shell';

export interface Nginx extends Service {
  /** The scratch folder's address. */
  http: string;
  https: string;
  certificate: string;
}

export interface NginxOptions {
  /** The words that run a program in another network namespace. */
  enter?: Argv;
  limitRate?: string | undefined;
}

/** Serves the scratch folder on loopback. */
export async function startNginx({ enter = [], limitRate = '0' }: NginxOptions = {}): Promise<Nginx> {
  const home = fresh('nginx');
  const plain = await freePort();
  const secure = await freePort();
  const certificate = join(home, 'certificate.pem');
  const key = join(home, 'key.pem');
  const subject = ['-subj', '/CN=127.0.0.1', '-addext', 'subjectAltName=IP:127.0.0.1'];
  run([
    'openssl',
    'req',
    '-x509',
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-nodes',
    ...subject,
    '-keyout',
    key,
    '-out',
    certificate,
  ]);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${home};`)
    .join(' ');
  writeFileSync(
    join(home, 'nginx.conf'),
    `daemon off; worker_processes auto; pid ${home}/pid; ${process.geteuid?.() === 0 ? `user ${userInfo().username};` : ''}
    events { worker_connections 1024; }
    http {
      ${temporary} access_log off; log_not_found off; sendfile on; keepalive_requests 100000; limit_rate ${limitRate};
      server {
        listen 127.0.0.1:${plain}; listen 127.0.0.1:${secure} ssl; root ${SCRATCH};
        ssl_protocols TLSv1.2 TLSv1.3; ssl_certificate ${certificate}; ssl_certificate_key ${key};
      }
    }`,
  );
  debug('process', () => `nginx -c ${join(home, 'nginx.conf')}`);
  const [program = '', ...args] = [...enter, '/usr/sbin/nginx', '-e', 'stderr', '-c', join(home, 'nginx.conf')];
  const child = spawn(program, args, { stdio: 'inherit' });
  const http = `http://127.0.0.1:${plain}`;
  run([...enter, 'curl', '-s', '-o', '/dev/null', '--retry', '5', '--retry-connrefused', `${http}/nginx/pid`]);
  return { ...serviceOf(child, ''), http, https: `https://127.0.0.1:${secure}`, certificate };
}

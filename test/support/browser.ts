import { chromium } from 'playwright-core';
import { tool } from './cli';

export function launchBrowser() {
  const executablePath = tool(['sh', '-c', 'command -v chromium || command -v chromium-browser']).trim();
  return chromium.launch({ executablePath, args: ['--disable-quic', '--disable-gpu'] });
}

import t from 'tap';
import { killWhileReading } from '../support/survival';

t.test('200 kills cause no error and no difference', (t) =>
  killWhileReading(t, 200, ['tcc', 'libc6-dev', 'perl'], 'tcc -o main main.c && perl -MPOSIX -e 1'),
);

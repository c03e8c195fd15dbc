import { testMaps } from './graphs/map-tests.ts';

testMaps(1000);
